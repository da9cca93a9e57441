"""What a newcomer meets: help, suggestions, completion, `families`, `warm` and `doctor`."""

import pytest
import typer
from typer.testing import CliRunner

from tests.kernels.harness import solve
from treeswarm.kernels.registry import FAMILIES, family_named
from treeswarm.node.cli.app import app
from treeswarm.p2p.transports.invite import Invite, new_secret, read_invite


def commands(command, words=()):
    """Every command, with the words that reach it."""
    yield words, command
    context = typer.Context(command)
    for name in command.list_commands(context) if hasattr(command, "list_commands") else ():
        yield from commands(command.get_command(context, name), (*words, name))


def test_every_help_has_an_example_and_fits_a_narrow_terminal():
    for words, _ in commands(typer.main.get_command(app)):
        shown = CliRunner().invoke(app, [*words, "--help"], terminal_width=60).output
        assert "Example: treeswarm" in shown, words
        assert "\x1b" not in shown
        assert max(map(len, shown.splitlines())) <= 70, words


def test_a_mistyped_command_family_or_option_suggests_the_nearest(lab):
    assert "status" in lab.refusal("statsu")
    assert "`golomb`" in lab.refusal("run", "golumb", 7)
    assert "--workers" in lab.refusal("run", "golomb", 7, "--wrokers", 1)


@pytest.mark.parametrize(
    ("typed", "offered"), [("run tri", "triangulations"), ("run golomb --li", "--limit")]
)
def test_the_shell_completes_families_and_their_options(lab, typed, offered):
    words = f"treeswarm {typed}"
    asking = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    done = lab.treeswarm(env=lab.environment | asking | {"_TREESWARM_COMPLETE": "complete_bash"})
    assert offered in done.stdout.split()


def test_an_answer_is_printed_even_where_only_ascii_can_be(lab):
    model = lab.folder / "model.mbx"
    model.write_text("Variables θ in [0,3]; Constraints θ^2 = 4; end", encoding="utf-8")
    done = lab.treeswarm("run", "ncsp", model, env=lab.environment | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout.split()[-2:]) == (0, ["\\u03b8", "2"])


def test_families_lists_each_with_what_it_does(lab):
    rows = dict(line.split(None, 1) for line in lab.treeswarm("families").stdout.splitlines())
    assert rows.keys() >= {"langford", "ncsp", "triangulations"}
    assert rows["golomb"].startswith("Find a shortest Golomb ruler")


@pytest.mark.parametrize("name", list(FAMILIES))
def test_every_family_has_samples_to_warm_it(name):
    kind = family_named(name)
    assert [bool(solve(kind(problem))) for problem in kind.warmup_problems()] in (
        [True],
        [True, True],
    )


def test_after_warm_a_run_compiles_nothing(lab):
    lab.environment["TREESWARM_CACHE"] = str(lab.folder / "cache")
    assert "is empty" in lab.treeswarm("doctor").stdout

    assert lab.treeswarm("warm", "topsorts").stdout.startswith("topsorts is ready")

    (lab.folder / "tasks.txt").write_text("a b\na c\nc d\n")
    done = lab.treeswarm("run", "topsorts", lab.folder / "tasks.txt")
    assert done.stdout.endswith("= 3\n")
    assert "compiling" not in done.stderr


def test_doctor_tells_what_is_well_and_what_to_change(lab):
    def examine(invite):
        done = lab.treeswarm("doctor", invite)
        return done.returncode, {line.split()[1]: line for line in done.stdout.splitlines()}

    invite = lab.node("founder").invite()
    status, lines = examine(invite)
    assert (status, lines["invite"].split()[0], lines["MPI"].split()[0]) == (0, "ok", "ok")
    assert lines.keys() >= {"cores", "vectors", "cache", "state"}

    lab.environment["TREESWARM_CACHE"] = "/dev/null/cache"
    status, lines = examine(Invite(new_secret(), read_invite(invite).addresses).text())
    assert status == 1
    assert "another swarm" in lines["invite"]
    assert "set TREESWARM_CACHE" in lines["cache"]
