"""The node that a volunteer runs: it borrows work from a member, and is no part of the swarm."""
