"""The dashboard: a process of its own, which asks a node and serves what it hears by HTTP."""
