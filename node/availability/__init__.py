"""When a lasting node takes work, and when it gives way to the machine's owner."""
