"""Reports of how a job went: CSV tables, and one HTML page with plots."""
