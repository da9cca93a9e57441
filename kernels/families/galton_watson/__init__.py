"""Critical Galton-Watson trees, conditioned on their size."""
