"""The ways to start peers."""
