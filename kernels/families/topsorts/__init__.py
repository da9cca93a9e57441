"""Topological sorts of a directed acyclic graph."""
