"""A user's own search: a plain class, made into a family."""
