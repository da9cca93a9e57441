"""The program that `treeswarm lab` sends to each host.

It runs before treeswarm is installed there, so it may import only the standard library and its own
modules, and those only as `from MODULE import NAME`.
"""

from typing import Final

MODULES: Final = ("channel", "commands", "locking", "installation", "placement", "nodes", "actions")
