"""`treeswarm lab`: setting up the nodes of many hosts over ssh."""
