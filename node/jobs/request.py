"""From a problem and a command's options to a job, for `run`, `submit` and `treeswarm.run`."""

from dataclasses import dataclass, replace
from pathlib import Path

from msgspec import structs

from treeswarm.kernels.contract import Family, InputError, Problem
from treeswarm.node.jobs.spec import listed, spec_of, tuning_of
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Options, Schedule, Spec


@dataclass(frozen=True)
class Request:
    spec: Spec
    options: Options
    fresh: bool = False
    kept: tuple[str, ...] = ()  # The options that were not given, and so stay as they were.
    listing: Path | None = None
    fingerprint: str = ""  # Of a user's code: deeper than the job's id.

    def listed_to(self, path: Path, *writer: str) -> "Request":
        """The job that writes this one's objects to a file. Raises InputError if it has none."""
        return replace(self, spec=listed(self.spec, *writer, str(path)), listing=path)


def request_for(
    family: type[Family],
    problem: Problem,
    schedule: Schedule,
    fresh: bool,
    **options: float | bool | None,
) -> Request:
    """`options` are fields of `Options`; None for one that was not given. Raises InputError."""
    given = {name: value for name, value in options.items() if value is not None}
    tuned = structs.replace(schedule, tuning=tuning_of(problem))
    kept = tuple(name for name in options if name not in given)
    wanted = structs.replace(Options(), schedule=tuned, **given)
    fingerprint = family.fingerprint_for(problem)
    return Request(spec_of(family, problem), wanted, fresh, kept, fingerprint=fingerprint)


def refuse_if_edited(known: Job | None, fingerprint: str) -> None:
    """Results of two versions of a search must never be added up. Raises InputError."""
    if known and known.fingerprint and fingerprint and known.fingerprint != fingerprint:
        raise InputError(
            f"something that {known.title} reads (a constant, an object, a library or a program) "
            "has been edited since its results were saved, so they cannot be used. "
            "--fresh starts again"
        )
