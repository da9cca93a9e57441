"""Runners, in which kernels and users' code run, and the node's pool of them."""
