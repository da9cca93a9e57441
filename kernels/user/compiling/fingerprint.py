"""The fingerprint of a user's search, which travels beside its job's id."""

from treeswarm.kernels.user.compiling.code_hash import code_hash


def fingerprint_of(search_class: type) -> str:
    return code_hash(search_class)
