"""One peer's replica of a job: the part that is gossiped and saved.

It has a history of commands, results for each epoch that stands, and an audit of those results.
Updates merge to the same replica in any order, and however often they are repeated.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Final, Generic, Literal, TypeAlias

from msgspec.structs import replace

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol import history
from treeswarm.p2p.protocol.changes import Change, Discarded, Merged, Rejection
from treeswarm.p2p.protocol.records import (
    PIECE_BYTES,
    REASON_LENGTH,
    Author,
    Epoch,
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
    SampleLog,
    Segments,
    Spec,
    Trace,
    WorkStats,
)
from treeswarm.p2p.protocol.results import Results
from treeswarm.p2p.protocol.rules import FamilyLookup, Rules, UnsupportedJobError
from treeswarm.p2p.protocol.statistics import Statistics
from treeswarm.p2p.protocol.validation import rejection_of
from treeswarm.p2p.protocol.verification.audit import Audit

Status: TypeAlias = Literal["running", "done", "cancelled", "failed"]
LedgerPicker: TypeAlias = Callable[[EpochName | None, Author, Ledger], Segments]

NO_SPEC: Final = Spec("", 0, b"")


class Job(Generic[Rules]):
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
        self.revision = 0  # Counts the changes.
        # These three are this peer's own view, which is neither gossiped nor saved.
        self.home: EpochName = ""  # The epoch that its workers' results go to.
        self.epoch = ""  # A token that changes whenever their kernels must forget what they know.
        self.lacks_checkers = False
        self._statistics = Statistics()
        self._rules_for = rules_for

    def supply(self, spec: Spec) -> None:
        self.spec = spec
        try:
            self.rules = self._rules_for(spec)
        except UnsupportedJobError as error:
            self.unsupported = str(error)
        else:
            self.results = Results(self.rules)
            self.results.keep_epochs(self.history.epochs)
            self.rehome()

    def forget_spec(self) -> None:
        self.spec, self.rules, self.results, self.unsupported = NO_SPEC, None, None, ""
        self.forecast = None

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
            lambda *each: each[2].segments, self.stats, self.audit.sample_logs, with_root=True
        )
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
        )

    def update_with(
        self,
        pick: LedgerPicker,
        authors: Iterable[Author],
        sample_logs: Mapping[PeerId, SampleLog],
        with_root: bool = False,
    ) -> JobUpdate:
        """`pick` chooses segments from each epoch's ledgers, and under None from their merge."""

        def picked(
            epoch: EpochName | None, ledgers: dict[Author, Ledger]
        ) -> dict[Author, Segments]:
            return {who: some for who, each in ledgers.items() if (some := pick(epoch, who, each))}

        results, parts = self.results, {}
        for name, each in results.by_epoch.items() if results else ():
            is_only = len(self.history.epochs) == 1
            parts[name] = EpochPart(each.claims, None if is_only else picked(name, each.ledgers))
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

    def own_update(self, knowledge: Any = None, **extension: Any) -> JobUpdate:
        """An update from this peer itself. Ledgers that are put in it go to its home epoch."""
        parts = {self.home: EpochPart(knowledge)}
        return JobUpdate(
            self.id, self.control, extension=JobExtension(self.history, parts, **extension)
        )

    def released_knowledge(self) -> Any:
        knowledge = self.knowledge
        return self.rules.released_form(knowledge) if self.rules and knowledge is not None else None

    # Merging updates

    def check(self, update: JobUpdate) -> Rejection | None:
        return (
            rejection_of(update, self.rules, self.results) if self.rules and self.results else None
        )

    def merge(self, update: JobUpdate) -> Merged | Rejection:
        """Take an update in, all or nothing."""
        if rejection := self.check(update):
            return rejection
        was_complete, counter, discarded = (
            self.ledger.complete,
            self.control.epoch,
            list[Discarded](),
        )
        if update.extension:
            known = history.merged(self.history, update.extension.history)
        else:
            known = history.from_released(self.history, self.control, update.control)
        if known.is_corrected and self.has_spec and not self.spec.listing:
            known = history.without_released_epochs(known)
        control = (
            self.control.merged(update.control) if self.history.submissions else update.control
        )
        change = self._adopt(known, control, discarded)
        if self.results:
            change |= self._merge_results(self.results, update)
            change |= self._restart_tainted_epochs(self.results, discarded)
        if update.forecast and (not self.forecast or update.forecast > self.forecast):
            self.forecast, change = update.forecast, change | Change.FORECAST
        if self.control.epoch != counter:
            change |= Change.EPOCH
        if self.ledger.complete and not was_complete:
            change |= Change.COMPLETE
        self.revision += bool(change)
        return Merged(change, tuple(discarded))

    def credit(self, author: Author, stats: WorkStats) -> bool:
        """Merge one author's statistics. Returns whether that is worth saving."""
        return stats.epoch == self.control.epoch and self._statistics.credit(author, stats)

    def rehome(self) -> Change:
        """Work in the epoch that is furthest on, so that all peers come to work in the same."""
        epochs = self.results.by_epoch if self.results else {}
        if len(epochs) == 1 and self.home in epochs:
            return Change.NOTHING
        former, self.home = (
            self.home,
            max(epochs, key=lambda name: (epochs[name].share, name), default=""),
        )
        if former == self.home:
            return Change.NOTHING
        if former in epochs and epochs[former].claims is None:
            return Change.KNOWLEDGE
        # A listing's writer starts an epoch whenever it starts, and the knowledge carries over.
        if not (self.epoch and self.control.writer):
            self.epoch = f"{self.home} {self.revision}"
        return Change.RESTART

    def _adopt(self, known: History, control: JobControl, discarded: list[Discarded]) -> Change:
        """Take on a merged history, and drop whatever belongs to no epoch of it."""
        if known is self.history and control == self.control:
            return Change.NOTHING
        if not (known.epochs or history.is_removed(known)):
            known = history.merged(known, self._successor(known, control))
        before = self.history, self.control
        self.history = history.announced(known, control.epoch)
        self.control = history.control_for(known, control)
        if (self.history, self.control) == before:
            return Change.NOTHING
        change = Change.CONTROL
        if self.results:
            discarded += self._drop_epochs(self.results, before[1])
        if before[0].epochs.keys().isdisjoint(known.epochs):
            self.audit = Audit(self.audit.number + bool(before[0].epochs))
            self._statistics, self.lacks_checkers = Statistics(), False
        self._statistics.announce_under(control.epoch)
        if self.is_removed:
            self.forget_spec()
        if self.results:
            for epoch in known.epochs.values():
                self.audit.merge({}, epoch.barred, lambda result: result, {})
            self.results.bar(self.audit.distrusted)
            if self.control.options.verify and self.results.drop_verdicts():
                self.home = ""
        is_homeless = self.is_removed or self.home not in known.epochs
        return change | self.rehome() if is_homeless else change

    def _successor(self, known: History, control: JobControl) -> History:
        """An epoch for a job that has lost all of its own. Every peer derives the same one."""
        barred = dict(sorted(self.audit.distrusted.items()))
        epoch = Epoch(control.epoch, history.fingerprints_of(self.history), barred)
        return History({fingerprint((tuple(known.discarded), tuple(barred))): epoch})

    def _drop_epochs(self, results: Results, control: JobControl) -> Iterator[Discarded]:
        knowledge = {name: results.knowledge_in(name) for name in results.by_epoch}
        # A released peer's epoch can outlast a remove, though its submission does not.
        standing = () if self.is_removed else self.history.epochs
        for name, dropped in results.keep_epochs(standing).items():
            if (dropped.ledgers or dropped.claims is not None) and not self.spec.listing:
                ledgers = {author: ledger.segments for author, ledger in dropped.ledgers.items()}
                running = replace(control, state="running", reason="")
                saved = JobUpdate(
                    self.id, running, self.spec, knowledge[name], ledgers, dict(self.stats)
                )
                cause = self.history.discarded.get(name, "a command from an older release")
                yield Discarded(name, cause, saved)

    def _merge_results(self, results: Results, update: JobUpdate) -> Change:
        change, verdicts = Change.NOTHING, (set(results.disputes), self.audit.tree_votes)
        ledger, parts = results.ledger, self._admissible_parts(results, update)
        learnt = [results.learn(update.knowledge)]
        learnt += [results.learn(part.claims, name) for name, part in parts.items()]
        if any(learnt):
            change |= Change.KNOWLEDGE
        # A released checker's votes count even if its blocks do not, or it is waited for forever.
        may_vote = not (update.extension or self.history.is_corrected)
        if parts or (may_vote and update.control.epoch == self.control.epoch):
            change |= self._merge_audit(results, update)
            if self._statistics.merge(update, self.control.epoch):
                change |= Change.STATISTICS
        for name, part in parts.items():
            ledgers = update.ledgers_by_author if part.ledgers is None else part.ledgers
            if results.add(name, ledgers, compare=not self.spec.listing):
                change |= Change.LEDGER
        if extension := update.extension:
            if extension.disputes:
                results.add_disputes(extension.disputes)
            is_comparable = parts.keys() == extension.parts.keys() and not self.spec.listing
            if (
                extension.root
                and is_comparable
                and update.distrusted.keys() == self.audit.distrusted.keys()
            ):
                results.compare_root(*extension.root)
        if verdicts != (results.disputes, self.audit.tree_votes):
            change |= Change.VERDICT
        return change if results.ledger is ledger else change | Change.LEDGER

    def _admissible_parts(self, results: Results, update: JobUpdate) -> dict[EpochName, EpochPart]:
        """Blocks are merged only together with the knowledge that they relied on."""
        assert self.rules
        if update.extension:
            parts = update.extension.parts
        elif update.control.epoch != self.control.epoch:
            return {}
        elif (
            self.history.discarded
            and not self.spec.listing
            and results.adds_claims(update.knowledge)
        ):
            return {}  # A released peer keeps what was claimed before --fresh.
        else:
            parts = {history.released_epoch(update.control.epoch): EpochPart(update.knowledge)}
        is_doubted = self.rules.is_verdict if self.control.options.verify else lambda claims: False
        return {
            name: part
            for name, part in parts.items()
            if name in self.history.epochs and (part.claims is None or not is_doubted(part.claims))
        }

    def _merge_audit(self, results: Results, update: JobUpdate) -> Change:
        assert self.rules
        tree_votes = update.extension.tree_votes if update.extension else {}
        if not (update.sample_logs or update.distrusted or tree_votes):
            return Change.NOTHING
        trim = partial(self.rules.trim, knowledge=results.knowledge)
        is_new = self.audit.merge(update.sample_logs, update.distrusted, trim, tree_votes)
        results.bar(self.audit.distrusted)
        return Change.AUDIT if is_new else Change.NOTHING

    def _restart_tainted_epochs(self, results: Results, discarded: list[Discarded]) -> Change:
        """Any claim in an epoch may be a caught peer's, and any of its blocks may rely on that."""
        distrusted = self.audit.distrusted
        if not distrusted or self.spec.listing:
            return Change.NOTHING
        cause = f"the check that caught {', '.join(sorted(distrusted.values()))}"[:REASON_LENGTH]
        tainted = {
            name: cause
            for name, each in results.by_epoch.items()
            if each.claims is not None
            and distrusted.keys() - self.history.epochs[name].barred.keys()
        }
        if not tainted:
            return Change.NOTHING
        known = history.merged(self.history, History(discarded=tainted))
        return self._adopt(known, replace(self.control, epoch=self.control.epoch + 1), discarded)


def replica_of(saved: Iterable[JobUpdate], rules_for: FamilyLookup[Rules]) -> Job[Rules] | None:
    """The merge of some checkpoints of one job; None if there are none, or it was removed."""
    job, updates = None, list(saved)
    for update in updates:
        job = job or Job(update.job, rules_for)
        job.merge(update)  # The histories alone, which say whether it has been removed.
    spec = next((update.spec for update in updates if update.spec), None)
    if not (job and spec) or job.is_removed:
        return None
    job.supply(spec)
    for update in updates:
        job.merge(update)
    job.rehome()
    return job


_TWO_RESULTS: Final = (
    "two peers have different results for one part of the tree, so a machine has miscounted; "
    "--fresh starts again, and --verify finds the machine"
)
