"""Help, suggestions, completion, and the terminal's encoding."""

import pytest
import typer
from typer.testing import CliRunner

from treeswarm.node.cli.app import app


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
