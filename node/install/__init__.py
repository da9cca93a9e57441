"""`node install`: having the system start a node, and start it again."""
