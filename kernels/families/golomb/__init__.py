"""Optimal Golomb rulers."""
