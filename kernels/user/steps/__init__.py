"""A user's methods as the driver's steps."""
