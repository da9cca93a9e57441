"""What a peer holds of a job, how it is read, and how it is written as updates.

It has a history of commands, results for each epoch that stands, and an audit of those results.
`job.Job` adds the one way to change it.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final, Generic, Literal, TypeAlias

from msgspec.structs import replace

from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol import history
from treeswarm.p2p.protocol.records import (
    PIECE_BYTES,
    Author,
    Code,
    EpochName,
    EpochPart,
    Forecast,
    History,
    JobControl,
    JobExtension,
    JobId,
    JobUpdate,
    Manifest,
    PeerId,
    PeerState,
    ReturnsPart,
    SampleLog,
    Segments,
    Spec,
    Trace,
    WorkStats,
)
from treeswarm.p2p.protocol.results import Results
from treeswarm.p2p.protocol.returns import Returns
from treeswarm.p2p.protocol.rules import FamilyLookup, Rules
from treeswarm.p2p.protocol.statistics import Statistics
from treeswarm.p2p.protocol.verification.audit import Audit

Status: TypeAlias = Literal["running", "done", "cancelled", "failed"]
LedgerPicker: TypeAlias = Callable[[EpochName | None, Author, Ledger], Segments]
ReturnsPicker: TypeAlias = Callable[[EpochName, Returns], ReturnsPart | None]

NO_SPEC: Final = Spec("", 0, b"")


class Replica(Generic[Rules]):
    def __init__(self, job: JobId, rules_for: FamilyLookup[Rules]) -> None:
        """It has no problem, and so takes no results, until it is `supplied`."""
        self.id = job
        self.spec = NO_SPEC
        self.rules: Rules | None = None
        self.results: Results | None = None
        self.unsupported = ""  # Why it has no rules here.
        self.history = History()
        self.control = JobControl()
        self.audit = Audit()
        self.forecast: Forecast | None = None
        self.code: Code | None = None
        self.revision = 0  # Counts the changes.
        # These three are this peer's own view, which is neither gossiped nor saved.
        self.home: EpochName = ""  # The epoch that its workers' results go to.
        self.epoch = ""  # A token that changes whenever their kernels must forget what they know.
        self.lacks_checkers = False
        self._statistics = Statistics()
        self._rules_for = rules_for

    # Reading it

    @property
    def has_spec(self) -> bool:
        return self.spec is not NO_SPEC

    @property
    def title(self) -> str:
        return self.rules.title() if self.rules else self.spec.family or self.id

    @property
    def knowledge(self) -> Any:
        return self.results.knowledge if self.results else None

    @property
    def knowledge_for_workers(self) -> Any:
        return self.results.knowledge_in(self.home) if self.results else None

    @property
    def ledger(self) -> Ledger:
        return self.results.ledger if self.results else Ledger()

    @property
    def ledgers_by_author(self) -> dict[Author, Ledger]:
        return self.results.by_author() if self.results else {}

    @property
    def stats(self) -> dict[Author, WorkStats]:
        return self._statistics.by_author

    @property
    def returns(self) -> dict[EpochName, Returns]:
        """Of the epochs that have had volunteers."""
        epochs = self.results.by_epoch.items() if self.results else ()
        return {name: each.returns for name, each in epochs if each.returns}

    @property
    def volunteers_nodes(self) -> tuple[int, int]:
        """The nodes of their results that stand, and how many of those a member has checked."""
        pairs = [] if self.audit.distrusted else [each.nodes for each in self.returns.values()]
        return sum(nodes for nodes, _ in pairs), sum(checked for _, checked in pairs)

    @property
    def traces(self) -> dict[PeerId, Trace]:
        return self._statistics.traces

    @property
    def elapsed_s(self) -> float:
        return max((stats.elapsed_s for stats in self.stats.values()), default=0.0)

    @property
    def fingerprint(self) -> str:
        """Of the submitter's code; empty if that is unknown, or in dispute."""
        fingerprints = history.fingerprints_of(self.history)
        return fingerprints[0] if len(fingerprints) == 1 else ""

    @property
    def earlier_root(self) -> Any:
        """The root's result from before the job was searched again to verify it, or None."""
        return next(
            (root for each in self.history.epochs.values() for root in each.earlier_root), None
        )

    @property
    def may_have_released_results(self) -> bool:
        """Whether it holds any that a correction would set aside."""
        if self.history.is_corrected or not self.results:
            return False
        epochs = (self.results.by_epoch[name] for name in history.released_epochs(self.history))
        return any(each.ledgers or each.claims is not None for each in epochs)

    @property
    def is_removed(self) -> bool:
        return history.is_removed(self.history)

    @property
    def is_searched(self) -> bool:
        """A listing's tree may be searched twice: for the optimum, and then for its writer."""
        return self.ledger.complete and bool(self.control.writer or not self.spec.listing)

    @property
    def is_open(self) -> bool:
        """Whether there is something to search, if only to check it."""
        if self.control.state != "running" or not self.has_spec or self._lasting_dispute():
            return False
        return not self.is_searched or self.audit.has_open_checks

    @property
    def dispute(self) -> str | None:
        """Why the results cannot be believed, if there is proof that some are wrong."""
        if lasting := self._lasting_dispute():
            return lasting
        if names := self.audit.tree_disputants():
            return f"{' and '.join(names)} build different trees, and a third peer must decide"
        return _TWO_RESULTS if self.results and self.results.disputes else None

    @property
    def status(self) -> Status:
        is_over = self.is_searched and (self.lacks_checkers or not self.is_open)
        if is_over or (self.control.state == "running" and self._lasting_dispute()):
            return "failed" if self.dispute else "done"
        return self.control.state

    @property
    def reason(self) -> str:
        """Why it has failed."""
        dispute = self.dispute if self.status == "failed" else None
        return f"it is disputed: {dispute}" if dispute else self.control.reason

    def stats_of(self, peer: PeerState) -> WorkStats:
        return self.stats.get(peer.author) or WorkStats(peer.name, self.control.epoch)

    def _lasting_dispute(self) -> str | None:
        """One that no check will settle."""
        disputes = self.results.disputes if self.results else ()
        if len(history.fingerprints_of(self.history)) > 1:
            return "it was submitted with two versions of its code; submit the right one again"
        if self.spec.listing and self.audit.distrusted:
            return (
                "its file may have lines from a peer that builds another tree; --fresh starts again"
            )
        if any(dispute.is_about_witness for dispute in disputes):
            return "its best solution does not hold when it is replayed; --fresh starts again"
        return _TWO_RESULTS if disputes and not self.control.options.verify else None

    # Making updates

    def whole(self) -> JobUpdate:
        update = self.update_with(
            lambda *each: each[2].segments, self.stats, self.audit.sample_logs, True, _all_returns
        )
        update = self.with_code(update)
        update = replace(update, forecast=self.forecast, traces=dict(self.traces))
        if len(self.spec.problem) <= PIECE_BYTES:
            return replace(update, spec=self.spec if self.has_spec else None)
        manifest = Manifest(replace(self.spec, problem=b""), len(self.spec.problem))
        return replace(update, manifest=manifest)

    def update(self, range_: Range | None = None, authors: Iterable[Author] = ()) -> JobUpdate:
        """The history and the knowledge, with the results in a range and some authors' stats."""
        if not range_:
            return self.update_with(lambda *_: (), authors, {})
        return self.update_with(
            lambda *each: each[2].overlapping(range_),
            authors,
            self.audit.sample_logs,
            range_ == WHOLE,
            _all_returns if range_ == WHOLE else None,
        )

    def update_with(
        self,
        pick: LedgerPicker,
        authors: Iterable[Author],
        sample_logs: Mapping[PeerId, SampleLog],
        with_root: bool = False,
        pick_returns: ReturnsPicker | None = None,
    ) -> JobUpdate:
        """`pick` chooses segments from each epoch's ledgers, and under None from their merge."""

        def picked(
            epoch: EpochName | None, ledgers: dict[Author, Ledger]
        ) -> dict[Author, Segments]:
            return {who: some for who, each in ledgers.items() if (some := pick(epoch, who, each))}

        results, parts = self.results, {}
        for name, each in results.by_epoch.items() if results else ():
            is_only = len(self.history.epochs) == 1
            returns = pick_returns(name, each.returns) if pick_returns else each.returns.verdicts()
            ledgers = None if is_only else picked(name, each.ledgers)
            parts[name] = EpochPart(each.claims, ledgers, returns)
        extension = JobExtension(
            self.history,
            parts,
            tuple(sorted(results.disputes)) if results else (),
            self.audit.tree_votes,
            results.root if results and with_root else (),
        )
        return JobUpdate(
            self.id,
            self.control,
            knowledge=self.released_knowledge(),
            ledgers_by_author=picked(None, self.ledgers_by_author),
            stats={author: self.stats[author] for author in authors if author in self.stats},
            sample_logs=dict(sample_logs),
            distrusted=dict(self.audit.distrusted),
            extension=extension,
        )

    def with_code(self, update: JobUpdate) -> JobUpdate:
        assert update.extension
        return replace(update, extension=replace(update.extension, extension=self.code))

    def returns_update(self, returns: ReturnsPart, epoch: EpochName | None = None) -> JobUpdate:
        """A lender's own change to the volunteers' results, by default in its home epoch."""
        parts = {self.home if epoch is None else epoch: EpochPart(extension=returns)}
        return JobUpdate(self.id, self.control, extension=JobExtension(self.history, parts))

    def own_update(self, knowledge: Any = None, **extension: Any) -> JobUpdate:
        """An update from this peer itself. Ledgers that are put in it go to its home epoch."""
        parts = {self.home: EpochPart(knowledge)}
        return JobUpdate(
            self.id, self.control, extension=JobExtension(self.history, parts, **extension)
        )

    def released_knowledge(self) -> Any:
        knowledge = self.knowledge
        return self.rules.released_form(knowledge) if self.rules and knowledge is not None else None


def _all_returns(epoch: EpochName, returns: Returns) -> ReturnsPart | None:
    return returns.beyond(None)


_TWO_RESULTS: Final = (
    "two peers have different results for one part of the tree, so a machine has miscounted; "
    "--fresh starts again, and --verify finds the machine"
)
