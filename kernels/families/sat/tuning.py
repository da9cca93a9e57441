"""Which solver attempts the cubes, with what budgets and switches. None of it shapes the tree."""

from typing import Final, NamedTuple

from treeswarm.kernels.contract import InputError, whole_number

BUDGETS: Final = ("conflicts", "decisions", "propagations")
SWITCHES: Final = ("restarts", "preprocessing")
KEYS: Final = ("solver", *BUDGETS, *SWITCHES)

DEFAULT_CONFLICTS: Final = 1_000_000
MAX_BUDGET: Final = 10**18

_CADICAL: Final = ("conflicts", "decisions", *SWITCHES)
OFFERS: Final = {
    "auto": _CADICAL,
    "lookahead": (),
    "cadical": _CADICAL,
    "minisat": ("conflicts", "propagations"),
    "glucose": ("conflicts", "propagations"),
}


class Tuning(NamedTuple):
    solver: str
    budgets: dict[str, int]  # A cube is split when it has used up any one of them.
    switched_off: tuple[str, ...]


def tuning_from(texts: object) -> Tuning:
    """Raises InputError."""
    if not isinstance(texts, dict) or not all(type(text) is str for text in texts.values()):
        raise InputError("the tuning must be a table of texts")
    if unknown := texts.keys() - set(KEYS):
        raise InputError(f"`sat` has no setting {min(unknown)!r:.40}; it has {', '.join(KEYS)}")
    solver = texts.get("solver", "auto")
    if solver not in OFFERS:
        raise InputError(f"solver must be one of {', '.join(OFFERS)}, not {solver!r:.40}")
    budgets = {kind: _budget(kind, texts[kind]) for kind in BUDGETS if kind in texts}
    switched_off = tuple(name for name in SWITCHES if not _is_on(name, texts.get(name, "on")))
    for name in (*budgets, *switched_off):
        if name not in OFFERS[solver]:
            able = ", ".join(other for other, offers in OFFERS.items() if name in offers)
            lack = "has no such budget" if name in budgets else "has no such switch"
            raise InputError(f"{name}: the solver `{solver}` {lack}; these have: {able}")
    return Tuning(solver, budgets or {"conflicts": DEFAULT_CONFLICTS}, switched_off)


def _budget(kind: str, text: str) -> int:
    try:
        number: object = int(text)
    except ValueError:
        number = text
    return whole_number(number, kind, 1, MAX_BUDGET)


def _is_on(name: str, text: str) -> bool:
    if text not in ("on", "off"):
        raise InputError(f"{name} must be on or off, not {text!r:.40}")
    return text == "on"
