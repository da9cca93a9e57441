"""Graphs, and the one reader of graph files."""
