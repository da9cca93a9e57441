"""A program that already exists, and can search part i of n."""
