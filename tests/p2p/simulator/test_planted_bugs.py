"""A bug for each invariant, to show that the scenarios can tell."""

from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from treeswarm.p2p import ledger, ranges
from treeswarm.p2p.protocol import history, job, replication, results, validation
from treeswarm.p2p.protocol.changes import Change
from treeswarm.p2p.protocol.cluster import gossip
from treeswarm.p2p.protocol.listing import commit
from treeswarm.p2p.protocol.verification import audit
from treeswarm.p2p.protocol.work import checker, local_job, scheduler
from treeswarm.p2p.simulator import convergence
from treeswarm.p2p.simulator.invariants import ViolationError
from treeswarm.p2p.simulator.scenarios import Scenario


def fold_a_sibling_twice(patch):
    fold = ledger._fold
    patch(ledger, "_fold", lambda p, w, combine: fold(p, w, lambda a, b: combine(a, combine(b, b))))


def send_segments_without_their_bound(patch):
    patch(job.Job, "released_knowledge", lambda self: None)


def believe_any_witness(patch):
    patch(validation, "holds", lambda check, data: True)


def never_adopt_orphans(patch):
    patch(local_job.LocalJob, "recover", lambda *given: iter(()))


def settle_a_sample_on_any_second_vote(patch):
    patch(audit.Audit, "_judge", lambda self, sample, trim: len(sample.votes) > 1)


def write_any_chunk(patch):
    patch(commit, "ranges", SimpleNamespace(**vars(ranges) | {"overlaps": lambda *given: False}))


def let_the_higher_counter_discard(patch):
    merged = history.merged

    def by_counter(one, other):
        counters = (each.counter for each in (one.epochs | other.epochs).values())
        return merged(one, replace(other, floor=max([other.floor, *counters])))

    patch(history, "merged", by_counter)


def let_a_cancel_end_every_submission(patch):
    merged = history.merged

    def ending_all(one, other):
        both = merged(one, other)
        if any(each.ended == "cancelled" for each in other.submissions.values()):
            both = replace(
                both, submissions=history.ended(both, 0, "cancelled") | other.submissions
            )
        return both

    patch(history, "merged", ending_all)


def forget_what_was_discarded(patch):
    merged = history.merged

    def forgetful(one, other):
        both = merged(one, other)
        return replace(both, epochs=dict(sorted((other.epochs | both.epochs).items())))

    patch(history, "merged", forgetful)


def keep_claims_through_a_discard(patch):
    patch(results, "witnessed", lambda rules, knowledge: knowledge)


def keep_what_relied_on_a_caught_peer(patch):
    patch(job.Job, "_restart_tainted_epochs", lambda *given: Change.NOTHING)


def take_a_solvers_word_under_verify(patch):
    def any_that_stand(self, _, update):
        parts = update.extension.parts if update.extension else {}
        return {name: part for name, part in parts.items() if name in self.history.epochs}

    patch(checker, "holds", lambda check, knowledge: False)
    patch(job.Job, "_admissible_parts", any_that_stand)


def never_dispute(patch):
    patch(results.Results, "add_disputes", lambda self, disputes: None)


def compare_results_without_trimming(patch):
    conflict = ledger.Ledger.conflict
    patch(ledger.Ledger, "conflict", lambda self, it, _: conflict(self, it, lambda a, b: a == b))


def blame_both_of_two_trees(patch):
    merge = audit.Audit._merge_tree_votes

    def blaming(self, theirs):
        self.distrusted |= {who: who for votes in theirs.values() for who in votes}
        return merge(self, theirs)

    patch(audit.Audit, "_merge_tree_votes", blaming)


def obey_a_lone_failure(patch):
    patch(replication.Replication, "_overrules_a_lone_failure", lambda self, job: False)


def fail_any_job_that_a_peer_cannot_search(patch):
    patch(local_job.LocalJob, "failure", lambda self, now: local_job.commands.fail(self.job, "no"))


def take_a_remove_for_a_cancel(patch):
    patch(history, "is_removed", lambda known: False)


def open_every_job(patch):
    patch(scheduler, "OPEN_JOBS", 100)


def answer_every_digest_in_full(patch):
    patch(gossip, "beyond", lambda job, theirs: job.whole())


def save_only_commands(patch):
    follow = replication.Replication._follow

    def unsaved(self, job, change, update, now):
        return list(follow(self, job, change, update, now))[Change.CONTROL not in change :]

    patch(replication.Replication, "_follow", unsaved)


# With each, the first seed that shows it. If the scenarios change, the search goes on from there.
PLANTED = [
    (fold_a_sibling_twice, "a wrong result in", 0),
    (send_segments_without_their_bound, "without the bound", 1),
    (believe_any_witness, "false witness", 7),
    (never_adopt_orphans, "never ends", 2),
    (settle_a_sample_on_any_second_vote, "no check of it is open", 20),
    (write_any_chunk, "in it twice", 89),
    (let_the_higher_counter_discard, "discarded that no command knew", 61),
    (let_a_cancel_end_every_submission, "ended that no command knew", 60),
    (forget_what_was_discarded, "epoch has come back", 2),
    (keep_claims_through_a_discard, "that a command discarded has come back", 8),
    (keep_what_relied_on_a_caught_peer, "outlived the check", 17),
    (take_a_solvers_word_under_verify, "escaped verification", 60),
    (never_dispute, "peers disagree", 143),
    (compare_results_without_trimming, "sound machines are in dispute", 88),
    (blame_both_of_two_trees, "an honest peer is distrusted", 5),
    (obey_a_lone_failure, "a lone failure", 119),
    (fail_any_job_that_a_peer_cannot_search, "no kernel has", 2),
    (take_a_remove_for_a_cancel, "a removed job", 13),
    (open_every_job, "too many jobs", 17),
    (answer_every_digest_in_full, "never goes quiet", 12),
    (save_only_commands, "not saved", 0),
]


@pytest.mark.parametrize(("plant", "symptom", "first"), PLANTED)
def test_a_planted_bug_is_caught(monkeypatch, plant, symptom, first):
    monkeypatch.setattr(convergence.Convergence, "within_s", 40)
    plant(monkeypatch.setattr)

    assert any(symptom in violation_in(seed) for seed in range(first, first + 400))


def violation_in(seed):
    try:
        Scenario(seed).run()
    except ViolationError as error:
        return str(error)
    return ""
