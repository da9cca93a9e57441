"""Triangulations of a set of points, in any dimension, up to symmetry."""
