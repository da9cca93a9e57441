"""A program's command, its count and its fingerprint, without a swarm."""

import re
import shlex
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.kernels.harness import list_in_pieces, posed, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.program.counting import LONG_LINE_BYTES, PatternSum
from treeswarm.kernels.families.program.family import Program

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need sh")


def allowed(command, parts=1, **options):
    family = posed(Program, command, parts=parts, **options)
    family.allow(family.own_programs())
    return family


def shell(text, parts=1, **options):
    return allowed(f"sh -c {shlex.quote(text)}", parts, **options)


@pytest.mark.parametrize("parts", [1, 2, 7])
def test_each_part_counts_once_wherever_the_tree_is_cut(parts):
    family = allowed("seq {part} {parts} 99", parts)
    assert solve_in_pieces(family, seed=parts, cuts=15) == {"count": 100}
    assert sorted(map(int, list_in_pieces(family, seed=parts, cuts=15))) == list(range(100))


def test_only_the_placeholders_are_replaced():
    family = allowed("""printf %s/ '$HOME | {x}' "a b" {{part}} * \\> {parts}""")
    assert list_in_pieces(family, seed=0, cuts=0) == ["$HOME | {x}/a b/{0}/*/>/1/"]


@pytest.mark.parametrize(
    ("command", "options", "cause"),
    [
        ("", {}, "empty"),
        ("seq 10 {parts}", {}, "no {part}"),
        ("seq {part} | wc -l", {}, "`|`, but no shell"),
        ("seq {part} 2>&1", {}, "`>&`, but no shell"),
        ("seq {part} $N", {}, "`$N`, but no shell"),
        ("seq '{part}", {}, "no closing quotation"),
        ("seq{part}", {}, "begin with a program"),
        ("no-such-program {part}", {}, "no program `no-such-program`"),
        ("seq {part}", {"parts": 0}, "at least 1"),
        ("seq {part}", {"count": "("}, "not a regular expression"),
        ("seq {part}", {"count": r"\d+"}, "needs a group"),
        ("seq {part}", {"count": "(a)" * 200}, "at most 500"),
    ],
)
def test_a_bad_command_is_refused(command, options, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Program.make_problem(command, **{"parts": 2} | options)


@pytest.mark.parametrize("first", ["sh", "/bin/sh", "seq/../sh", "seq/", "seq sh"])
def test_no_first_word_runs_what_was_not_allowed(first):
    family = Program({"command": (first, "1"), "parts": 1})
    with pytest.raises(InputError, match="--allow"):
        family.allow(["/usr/bin/seq"])
    with pytest.raises(InputError, match="allows it"):
        family.kernel()


@pytest.mark.parametrize(
    ("text", "pattern", "count"),
    [
        ("true", None, 0),
        ("printf 'a\\n\\nb'; echo c >&2", None, 3),
        ("echo n=1,000 n=20; printf n=3 >&2", r"n=([\d,]+)", 1_023),
        ("echo 0 found", r"^(\d+) found$", 0),
        ("seq 100000 >&2; seq 100000", r"^(\d+)$", 100_000 * 100_001),  # Each overfills its pipe.
    ],
)
def test_the_count_is_of_lines_or_of_a_pattern_in_both_outputs(text, pattern, count):
    assert solve(shell(text, count=pattern)) == {"count": count}


@pytest.mark.parametrize(
    ("text", "pattern", "cause"),
    [
        ("seq 9999 >&2; exit 3", None, r"status 3; its standard error ends: ….* 9998 \| 9999$"),
        ("echo 1; kill -SEGV $$", None, "died of SIGSEGV"),
        ("echo 5 trees", r"(\d+) graphs", "matches nothing .* 5 trees"),
        ("echo 1.5 graphs", r"(\S+) graphs", "`1.5`, not a whole number"),
    ],
)
def test_a_part_that_goes_wrong_is_an_error(text, pattern, cause):
    with pytest.raises(InputError, match=cause):
        solve(shell(text, count=pattern))


def summed(pattern, blocks):
    found = PatternSum(re.compile(pattern))
    for block in blocks:
        found.feed(block)
    found.finish()
    return found.total


@given(st.lists(st.text("12 x\r\n", max_size=6).map(str.encode), max_size=12))
def test_a_sum_does_not_depend_on_where_the_blocks_end(blocks):
    for pattern in rb"(\d+)\s+x", rb"^(\d+)$", rb"(?:x x| )?(\d) ?x", rb"(?i)(\d)X":
        lines = b"".join(blocks).splitlines()
        expected = sum(int(number) for line in lines for number in re.findall(pattern, line))
        assert summed(pattern, blocks) == expected


def test_an_endless_line_is_searched_whole():
    numbers = range(3 * LONG_LINE_BYTES // 100)
    line = b"".join(b"%099d " % number for number in numbers)
    blocks = [line[at : at + 50_021] for at in range(0, len(line), 50_021)]
    assert summed(rb"(\d+)", blocks) == sum(numbers)
    assert summed(rb"^(\d)", [b"7" + blocks[0], *[b"1" * 65_536] * 40]) == 7


def test_the_fingerprint_is_of_the_program_and_the_files_that_it_is_given(tmp_path):
    program, data = tmp_path / "program", tmp_path / "data"
    program.touch(0o755)

    def fingerprint(text, content, **options):
        program.write_text(f"#!/bin/sh\n{text}\n")
        data.write_text(content)
        return allowed(f"{program} --in={data}", **options).fingerprint

    assert fingerprint("a", "a") == fingerprint("a", "a") != fingerprint("b", "a")
    assert fingerprint("a", "a", any_build=True) == fingerprint("b", "a", any_build=True)
    assert fingerprint("a", "a", any_build=True) != fingerprint("a", "b", any_build=True)


def test_a_program_that_is_rebuilt_during_a_part_fails_it(tmp_path):
    program = tmp_path / "program"
    program.write_text('#!/bin/sh\ntouch "$0"; [ $1 = 0 ] || echo >> "$0"\n')
    program.chmod(0o755)
    assert solve(allowed(f"{program} {{part}}")) == {"count": 0}
    with pytest.raises(InputError, match="has changed during the job"):
        solve(allowed(f"{program} {{part}}", parts=2))
