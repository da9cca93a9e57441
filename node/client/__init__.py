"""`treeswarm.connect`: jobs on a swarm, as futures."""
