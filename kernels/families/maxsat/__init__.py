"""Weighted partial MAXSAT, by branch and bound with local search and RC2 beside it."""
