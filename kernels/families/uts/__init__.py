"""The trees of the Unbalanced Tree Search benchmark, version 2.1."""
