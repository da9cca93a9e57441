"""What the compiler does to speed steps up, against the same steps run by numpy."""

import functools
import random
import resource

import numpy as np
import pytest

from treeswarm.kernels.jit.compiler import Compiled
from treeswarm.kernels.user.compiling.class_compiler import CompiledClass
from treeswarm.kernels.user.compiling.fingerprint import compiled_code_key
from treeswarm.kernels.user.instances import members_of


def doubled(row):
    return row + row


class Steps:
    """Each method takes three small integers, which may be negative."""

    def __init__(self, n, seed):
        rng = np.random.default_rng(seed)
        self.n = n
        self.a, self.b = rng.integers(-3, 4, n), rng.integers(-3, 4, n)
        self.small = rng.integers(0, 3, (3, n), np.uint8)
        self.flags = rng.random(n) < 0.03
        self.cube = rng.random((3, 2, 4))

    def slices(self, i, j, k):
        a = self.a
        a[i : i + 5] = a[j : j + k]
        a[::-1] = a
        a[1:] += a[:-1]
        a[:-1] = a[1:] - self.b[1:] * 2
        self.b[:: 1 + k % 2] = j
        self.small[i % 3] = self.small[j % 3]
        self.small[k % 3, 1:] = self.small[k % 3, :-1]
        self.small[:, 0] = self.flags[:3]
        self.cube[i % 3] = self.cube[j % 3, : 1 + k % 2]
        return 0

    def expressions(self, i, j, k):
        self.a[:4] ^= ~self.b[i : i + k]
        self.a -= self.a[:1]
        self.b //= j
        self.flags |= self.a > 3
        mixed = np.maximum(self.a[:k], self.b[:j]) * 0.5
        return int(2 * mixed.sum()) + self.flags.any() + 2 * np.all(self.a[i:])

    def temporaries(self, i, j, k):
        row, kept = self.a.copy(), np.zeros_like(self.b)
        for turn in range(j):
            row = row[::-1] + turn
            fresh = np.full(self.n, turn) + row
            if turn == k:
                kept = fresh[:]
            self.b += fresh - kept
        table = np.ones((2, i), np.int32)
        table[1] = 3
        one, other = doubled(row), doubled(kept)
        return (one - other).sum() + table.sum()

    def loops(self, i, j, k):
        for y in range(i, self.n - 8):
            if self.small[0, y - j] > 0:
                self.small[1, y] ^= 1
        for y in range(self.n + 20):
            if y < k:
                self.a[y] += 1
        for y in range(k, i - 9, -2):
            self.a[y] += self.a[j - y] + self.b[y + 1]
        for y in range(8, self.n - 8):
            self.small[i % 3, y + j] -= self.small[k % 3, y] > 0
        for y in range(self.n - 9, 7, -1):
            self.a[y] = self.a[y + k] + self.a[self.n - y]
        for y in range(8, self.n - 8):
            self.b[y] = self.b[y + i] + 1
        δ = 0
        for y in range(j, self.n):
            if self.b[y] > 0:
                δ += y
                self.b[y] = δ
        return δ

    def churn(self, i, j, k):
        total = 0
        for turn in range(i):
            total += doubled(np.ones(j, np.int64))[0] + np.full(j, turn)[-1]
        return total


class Overlapping:
    def __init__(self, n, seed):
        self.a = np.arange(n)
        self.b = self.a[1:]

    def shift(self, i, j, k):
        for y in range(len(self.b)):
            self.b[y] = self.a[y] + i
        self.b += self.a[:-1]
        return 0


@functools.cache
def compiled(kind, name):
    fields = tuple(vars(kind(40, 0)))
    code_hash = compiled_code_key((members_of(kind), name), __name__)
    made = CompiledClass(kind, fields, code_hash, are_arrays_apart=kind is Steps)
    method = made.method(name)

    def call(search, i, j, k):
        return method(search, i, j, k)

    entry = Compiled(call, may_allocate=True, code_hash=code_hash)
    return lambda search, *given: entry(made.tuple_class(vars(search).values()), *given)


def outcome(method, search, given):
    try:
        with np.errstate(all="ignore"):
            returned = method(search, *given)
    except ValueError:
        return ValueError
    return returned, [np.asarray(value).tolist() for value in vars(search).values()]


@pytest.mark.parametrize(
    ("kind", "name", "errors"),
    [
        (Steps, "slices", {ValueError}),
        (Steps, "expressions", {ValueError}),
        (Steps, "temporaries", {ValueError}),
        (Steps, "loops", set()),
        (Overlapping, "shift", set()),
    ],
)
def test_a_compiled_step_does_what_numpy_does(kind, name, errors):
    rng, met = random.Random(1), []
    for seed in range(600):
        n = rng.choice((40, 77, 300))  # The last is too long for a buffer in the frame.
        given = [rng.choice((rng.randint(-7, 7), 1, 4, 5)) for _ in range(3)]
        expected = outcome(getattr(kind, name), kind(n, seed), given)
        assert outcome(compiled(kind, name), kind(n, seed), given) == expected, (n, given)
        met.append(expected if isinstance(expected, type) else None)
    assert set(met) == {None, *errors}


def test_a_loop_that_makes_arrays_frees_them():
    churn, search = compiled(Steps, "churn"), Steps(40, 0)
    churn(search, 1, 1, 0)
    before_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    assert churn(search, 30_000, 600, 0) == 2 * 30_000 + sum(range(30_000))  # 550 MB in all

    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kib < 50_000
