"""The standard graph formats, which other programs write: GML, GraphML, DOT and the like."""
