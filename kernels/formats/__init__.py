"""Readers of the files that several families take."""
