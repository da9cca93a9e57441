"""Langford and Skolem sequences, counted by Godfrey's sum or by Miller's search."""
