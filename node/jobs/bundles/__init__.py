"""A search's source as it travels with its job: gathering it, its format, and importing it."""
