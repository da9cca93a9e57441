"""Satisfiability, by cube and conquer."""
