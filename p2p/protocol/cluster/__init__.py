"""Who is in the swarm, and how its peers keep each other up to date."""
