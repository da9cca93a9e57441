"""Formulas in conjunctive normal form, and their files: what `sat` and `maxsat` share."""
