"""One peer's replica of a job: the part that is gossiped and saved, and how updates merge into it.

Updates merge to the same replica in any order, and however often they are repeated.
"""

from collections.abc import Iterable, Iterator
from functools import partial

from msgspec.structs import replace

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.protocol import history
from treeswarm.p2p.protocol.changes import Change, Discarded, Merged, Rejection
from treeswarm.p2p.protocol.records import (
    REASON_LENGTH,
    Author,
    Epoch,
    EpochName,
    EpochPart,
    History,
    JobControl,
    JobUpdate,
    ReturnsPart,
    Spec,
    WorkStats,
)
from treeswarm.p2p.protocol.replica import NO_SPEC, Replica
from treeswarm.p2p.protocol.results import Results
from treeswarm.p2p.protocol.rules import FamilyLookup, Rules, UnsupportedJobError, holds
from treeswarm.p2p.protocol.statistics import Statistics
from treeswarm.p2p.protocol.validation import rejection_of
from treeswarm.p2p.protocol.verification.audit import Audit


class Job(Replica[Rules]):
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
        self.forecast = self.code = None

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
            change |= self._void_returns_if_wrong(self.results, change)
        code = update.extension and update.extension.extension
        if code and self.has_spec and (not self.code or code > self.code):
            self.code, change = code, change | Change.CODE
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
            ledgers = {author: ledger.segments for author, ledger in dropped.ledgers.items()}
            if returned := tuple(dropped.returns.segments()):
                ledgers["volunteers"] = returned
            if (ledgers or dropped.claims is not None) and not self.spec.listing:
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
            if part.extension:  # First, so that nothing is finished with what it discards.
                change |= self._merge_returns(results, name, part.extension)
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

    def _merge_returns(self, results: Results, epoch: EpochName, part: ReturnsPart) -> Change:
        returns = results.by_epoch[epoch].returns
        verdicts = len(returns.discarded), returns.is_void
        change = Change.LEDGER if results.add_returns(epoch, part).is_new else Change.NOTHING
        is_same = verdicts == (len(returns.discarded), returns.is_void)
        return change if is_same else change | Change.VERDICT

    def _void_returns_if_wrong(self, results: Results, change: Change) -> Change:
        """Done within the merge, so that the wrong root is never seen."""
        assert self.rules
        is_due = change & (Change.LEDGER | Change.KNOWLEDGE) and results.ledger.complete
        if not (is_due and results.relies_on_returns):
            return Change.NOTHING
        if holds(partial(self.rules.passes_final_check, results.ledger.root), results.knowledge):
            return Change.NOTHING
        for name in self.returns:
            results.add_returns(name, ReturnsPart(is_void=True))
        return Change.LEDGER | Change.VERDICT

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
