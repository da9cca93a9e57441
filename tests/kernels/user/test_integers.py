"""Integer operations in a user's compiled code, against Python's own integers."""

import itertools
import subprocess
import sys

import numba
import numpy as np
import pytest

import treeswarm
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.compiling.errors import ErrorLocatingCompiler, in_short
from treeswarm.kernels.user.compiling.integers import corrections

UNSIGNED = [0, 1, 7, 2**53 + 1, 2**63 - 1, 2**63, 2**64 - 2, 2**64 - 1]
SIGNED = [1, -1, 3, -7, 2**53, 2**63 - 1, -(2**63)]
TOP = np.uint64(2**64 - 1)

compiled = numba.njit(pipeline_class=ErrorLocatingCompiler)


def wrapped(exact):
    return exact if -(2**63) <= exact < 0 else exact % 2**64


def is_corrected(function):
    name = function.py_func.__qualname__
    return any(verdict for each, verdict in corrections._verdicts if each == name)


@compiled
def put(into, at, number):
    into[at, 0], into[at, 1] = number, number < 0


def taken(rows):
    return [bits - (is_negative << 64) for bits, is_negative in rows.tolist()]


def test_mixed_operations_are_exact_as_far_as_64_bits_go():
    def operations(u, s):
        either = u if s > 0 else s
        total = u
        total -= s
        quotient, remainder = divmod(u, s)
        return (
            *(u + s, s - u, total, u * s, u // s, s % (u | 1), quotient, remainder, either),
            *(min(u, s), max(s, u, 5), abs(either), -either, either >> 3, either**3, u & s),
        )

    def comparisons(u, s):
        return u < s, u <= s, s == u, u != s, s > u, u - 1 >= s

    exact, compared = compiled(operations), compiled(comparisons)

    @compiled
    def fill(into, u, s):
        for at, number in enumerate(exact(u, s)):
            put(into, at, number)

    rows = np.zeros((16, 2), np.uint64)
    for u, s in itertools.product(UNSIGNED, SIGNED):
        fill(rows, np.uint64(u), s)
        assert taken(rows) == list(map(wrapped, operations(u, s))), (u, s)
        assert compared(np.uint64(u), s) == comparisons(u, s), (u, s)
    assert is_corrected(exact)
    assert is_corrected(compared)


def test_masks_shifts_small_integers_and_bit_counts():
    @compiled
    def facts(u, count, small):
        mask = 0
        mask |= u
        return (
            (u ^ 1 << 63) == TOP >> 1,
            mask >> 63 == 1,
            float(u - 1) == 2.0**64,
            (1 << count) - 1 == -1,
            u << count == 0 and u >> count == 0 and -5 >> count == -1,
            small[0] - small[1] == -100 and small[0] + small[1] == 300,
            treeswarm.popcount(u - 1) == 63 and treeswarm.popcount(np.int8(-1)) == 64,
            treeswarm.trailing_zeros(small[1]) == 3 and treeswarm.trailing_zeros(np.uint8(0)) == 64,
        )

    assert facts(TOP, 64, np.array([100, 200], np.uint8)) == (True,) * 8


def test_an_array_keeps_its_type_beside_a_number():
    @compiled
    def change(words, step):
        words -= step
        return (words & -2) // 3, words > np.full(1, 2**63 - 1)

    thirds, is_above = change(np.array([2**63 + 1], np.uint64), 1)
    assert (thirds.tolist(), is_above.tolist()) == ([2**63 // 3], [True])


def test_what_has_no_right_result_is_refused_at_its_line():
    @compiled
    def beyond(count, exponent):
        return (1 << count) + 2**exponent

    assert beyond(3, 2) == 12
    with pytest.raises(InputError, match=r"test_integers.py, line \d+: .* shifted left by 0 to 63"):
        beyond(64, 2)
    with pytest.raises(InputError, match=r"line \d+: an integer to a negative power"):
        beyond(3, -1)

    with pytest.raises(numba.TypingError) as caught:
        compiled(lambda a, b: a + b)(np.zeros(1, np.uint64), np.zeros(1, np.int64))
    assert "must not mix uint64" in str(in_short(caught.value, type, {}))


def test_code_that_meant_the_same_in_the_release_is_not_called_corrected():
    @compiled
    def same(words, small, at):
        words[at >> 6] |= 1 << (at & 63)
        words[0] &= words[0] - 1
        is_set = (words[0] >> at & 1) == 1
        return small[at * 0 + words[1]] + small[0] + 1 if is_set or words[0] > 0 else 0

    assert same(np.array([1, 0], np.uint64), np.array([200], np.uint8), 5) == 401
    assert not is_corrected(same)


def test_a_row_that_is_updated_from_itself_is_called_corrected():
    @compiled
    def within(sums, weights):
        for at in range(len(weights)):
            sums[at // 9, weights[at] :] |= sums[at // 9, : -weights[at]]

    @compiled
    def between(sums, weights):
        for at in range(len(weights)):
            sums[at + 1] = sums[at]
            sums[at + 1, weights[at] :] |= sums[at, : -weights[at]]

    for function, row in (within, 0), (between, 2):
        sums = np.zeros((3, 9), np.int64)
        sums[0, 0] = 1
        function(sums, np.array([2, 3]))
        assert np.flatnonzero(sums[row]).tolist() == [0, 2, 3, 5]
    assert is_corrected(within)
    assert not is_corrected(between)


def test_numba_is_as_it_was_for_other_code():
    assert isinstance(numba.njit(lambda u, s: max(u, s))(TOP, 1), float)  # noqa: PLW0108


@pytest.mark.parametrize(
    ("number", "ones", "zeros"),
    [
        (0, 0, 64),
        (np.uint8(0), 0, 64),
        (12, 2, 2),
        (np.int8(-2), 63, 1),
        (TOP, 64, 0),
        (2**70, 1, 70),
    ],
)
def test_bits_are_counted_in_plain_python_too(number, ones, zeros):
    assert (treeswarm.popcount(number), treeswarm.trailing_zeros(number)) == (ones, zeros)


def test_counting_bits_imports_neither_numba_nor_numpy():
    code = (
        "import sys, treeswarm; treeswarm.popcount(3); print({'numba', 'numpy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
