"""What a node needs of the operating system."""
