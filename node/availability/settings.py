"""availability.json: the owner's rules, which belong to the machine and not to any one swarm."""

import logging
from pathlib import Path
from typing import Annotated, Final

import msgspec

from treeswarm.node.availability.hours import ALWAYS, parse_hours
from treeswarm.node.availability.policy import Rules
from treeswarm.node.storage import json_file

VERSION: Final = 1

log = logging.getLogger("treeswarm")


class Settings(msgspec.Struct, kw_only=True, frozen=True):
    """None stands for an option that has not been given."""

    version: int = VERSION
    hours: str | None = None
    max_load: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None
    on_battery: bool | None = None

    def __post_init__(self) -> None:
        if self.hours is not None:
            parse_hours(self.hours)


def settled_rules(subdir: Path, given: Settings, niceness: int) -> Rules:
    """The given settings, and the remembered ones for the rest. Raises NodeError."""
    path = subdir / "availability.json"
    advice = "Delete it, and give --hours, --max-load and --on-battery again"
    before = json_file.load(path, Settings, VERSION, advice) or Settings()
    changes = {k: value for k, value in msgspec.structs.asdict(given).items() if value is not None}
    if (kept := msgspec.structs.replace(before, **changes)) != before:
        json_file.Keeper(path, kept).save()
    rules = Rules(
        hours=parse_hours(kept.hours) if kept.hours and kept.hours != ALWAYS else None,
        max_load=None if kept.max_load == 1 else kept.max_load,
        spares_battery=niceness > 0 if kept.on_battery is None else not kept.on_battery,
        spares_memory=niceness > 0,
    )
    if rules.hours:
        log.info("its hours are %s; `--hours %s` lifts them", rules.hours.text, ALWAYS)
    if rules.max_load:
        log.info("its --max-load is %g%%; 100%% lifts that", rules.max_load * 100)
    return rules
