"""The spanning trees of a graph: built one by one, or counted by Kirchhoff's theorem."""
