"""The local socket on which a node takes commands."""
