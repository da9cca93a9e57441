"""The one reader of points, from a file or from Python."""
