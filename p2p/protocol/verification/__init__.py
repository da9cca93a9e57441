"""Searching a share of a job twice, to catch a peer that miscounts."""
