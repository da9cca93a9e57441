"""Numerical constraints: branch and prune with intervals."""
