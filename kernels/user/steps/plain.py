"""Plain attributes: the numbers in `self` that steps assign, as in `self.used |= bit`.

They are saved before `descend`, and put back after `ascend` or a refusal, so they depend on the
path alone. These are the moves as Python; `compiling.self_type` gives them their compiled form.
"""

import inspect
from typing import Any, Final

ROOT: Final = -1  # The "depth" under which the values that `__init__` gave are saved.

_SAVED: Final = "saved attributes"  # No name of the user's has a space.


def save(search: Any, depth: int) -> None:
    """Notes what every attribute is bound to. What the arrays hold is for the user to undo."""
    slots = {
        name: getattr(search, name)
        for kind in type(search).__mro__
        if "__slots__" in vars(kind)
        for name, member in vars(kind).items()
        if inspect.ismemberdescriptor(member) and hasattr(search, name)
    }
    saved = vars(search).setdefault(_SAVED, {})
    saved[depth] = dict(vars(search)), slots


def restore(search: Any, depth: int) -> None:
    if depth == ROOT and ROOT not in vars(search).get(_SAVED, ()):
        save(search, ROOT)
    attributes, slots = vars(search)[_SAVED][depth]
    vars(search).clear()
    vars(search).update(attributes)
    for name, value in slots.items():
        object.__setattr__(search, name, value)
