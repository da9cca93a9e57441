"""Lending ranges to volunteers, who are trusted for nothing; and the volunteer's own side."""
