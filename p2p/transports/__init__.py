"""Ways to carry frames between peers."""
