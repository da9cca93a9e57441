"""Reading a user's code: to compile it, and to tell when it has changed."""
