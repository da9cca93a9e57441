"""The threads and processes that search."""
