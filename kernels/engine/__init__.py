"""The one search loop that every family's steps run in."""
