"""The built-in families of problems, a folder for each."""
