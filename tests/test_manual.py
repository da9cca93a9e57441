"""The manual's commands and code are run, and its links are followed."""

import re
import shlex
import sys
from pathlib import Path

import pytest
import typer

from tests.node.cli.test_help import commands
from tests.node.lab import Lab, wait_for
from treeswarm.node.cli.app import app

ROOT = Path(__file__).parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs/README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Commands are taken from blocks that name no language. test_tutorial.py runs the `console` ones.
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(
    r"^(?:\$ )?((?:mpiexec -n \d+ )?treeswarm .*(?:\n +\[.*)*)(\n[A-Z]\(.*)?", re.MULTILINE
)
LINK = re.compile(r'(?:\]\(|src=")([^)#":]*)(?:#([^)"]*))?[)"]')
LONG_S = 1  # A command's answer is checked if it comes within this time.


def commands_in(page):
    """Each with what the page says that it prints, if anything."""
    for language, text in BLOCK.findall(page.read_text()):
        for line, output in COMMAND.findall("" if language else text):
            command, _, comment = line.partition("  # ")
            yield (
                command.strip(),
                output.strip() or comment * bool(re.fullmatch(r"[\d,]+", comment)),
            )


def is_synopsis(command):
    return "[" in command


def prose_of(page):
    return BLOCK.sub("", page.read_text())


def links_in(page):
    """Each as a path, and the anchor in it if there is one."""
    return [
        ((page.parent / to).resolve() if to else page, anchor)
        for to, anchor in LINK.findall(prose_of(page))
    ]


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def flags_of(command):
    return {flag for each in command.params for flag in each.opts + each.secondary_opts}


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """A lab in a folder with the files that the manual speaks of."""
    monkeypatch.chdir(tmp_path)
    for folder in "configs", "examples":
        Path(folder).symlink_to(ROOT / folder)
    for name in "tasks.txt", "grid.txt":
        Path(name).write_text("a b\na c\nb d\nc d\n")
    Path("points.txt").write_text("0 0\n0 1\n0.5 1\n0.5 0\n")
    lab = Lab(tmp_path)
    lab.environment["TREESWARM_STATE"] = str(tmp_path / "state")
    yield lab
    lab.close()


class Session:
    def __init__(self, lab):
        self.lab, self.founder, self.job = lab, None, None

    def type(self, command):
        """Returns what it printed, unless it had to be cut short."""
        words = shlex.split(command.replace("0.0.0.0:7470", "127.0.0.1:0").partition(" | ")[0])
        at = words.index("treeswarm")
        prefix, words = words[:at], words[at + 1 :]
        if words[:2] in (["node", "install"], ["node", "uninstall"]) or "--detach" in words:
            # These would outlast the test, or change the crontab of whoever runs it.
            assert self.lab.treeswarm(*words, "--help").returncode == 0, command
            return None
        if words[0] not in ("run", "estimate", "selftest", "families", "warm", "doctor"):
            return self._ask_the_swarm(words)
        limits = {"run": "--time-limit", "estimate": "--seconds", "selftest": "--seconds"}
        words += [limits[words[0]], LONG_S] if words[0] in limits else []
        prefix[:1] = [Path(sys.executable).with_name("mpiexec")] * bool(prefix)
        done = self.lab.treeswarm(*words, prefix=prefix)
        assert done.returncode in (0, 3), (command, done.stderr)
        return done.stdout if done.returncode == 0 else None

    def _ask_the_swarm(self, words):
        if not self.founder or self.founder.poll() is not None:
            given = words[2:] if words[:2] == ["node", "start"] else []
            self.founder = self._up("node", "start", *given)
        if words[:2] == ["node", "join"]:
            invite = self.lab.treeswarm("node", "invite").stdout.strip()
            self._up("node", "join", invite, "--state", "other")
        elif words[:2] != ["node", "start"]:
            words = [self.job if word == "JOB" else word for word in words]
            done = self.lab.treeswarm(
                *(word for word in words if word not in ("--watch", "--wait"))
            )
            assert done.returncode in (0, 3), (words, done.stderr)
            self.job = done.stdout.strip() if words[0] == "submit" else self.job
            if words == ["node", "stop"]:
                self.founder.wait()

    def _up(self, *words):
        process = self.lab.spawn(*words, "--workers", 0)  # The manual's jobs take months.
        wait_for(lambda: "is up" in process.err.read_text() or process.poll() is not None)
        assert process.poll() is None, process.err.read_text()
        return process


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if page == README else pytest.mark.slow) for page in PAGES],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_code_and_the_commands_of_a_page_work(page, reader):
    blocks = BLOCK.findall(page.read_text())
    script = Path("derangements.py")
    script.write_text("\n".join(text for language, text in blocks if language == "python"))
    if "__main__" in script.read_text():
        process = reader.spawn(program=[sys.executable, script])
        assert (process.wait(), process.out.read_text()) == (0, "14684570\n")  # OEIS A000166
    session = Session(reader)
    for language, text in blocks:
        if kind := {"minibex": "ncsp", "topcom": "triangulations"}.get(language):
            Path("input").write_text(text)
            session.type(f"treeswarm run {kind} input")
        elif language == "toml" and text.startswith("family"):
            Path("job.toml").write_text(text)
            session.type("treeswarm run job.toml")
    for command, promised in commands_in(page):
        if not is_synopsis(command):
            assert promised in (session.type(command) or promised), command


def test_every_option_in_a_synopsis_exists():
    known = dict(commands(typer.main.get_command(app)))
    synopses = [line for page in PAGES for line, _ in commands_in(page) if is_synopsis(line)]
    assert len(synopses) > 5
    for line in synopses:
        words = tuple(line.split()[1:3])
        flags = flags_of(known[words if words in known else words[:1]])
        assert set(re.findall(r"--[a-z-]+", line)) <= flags, line


def test_every_option_of_a_command_is_in_the_reference():
    pages = "reference/commands.md", "guides/schedules.md"
    text = "".join((ROOT / "docs" / page).read_text() for page in pages)
    flags = {
        flag
        for words, command in commands(typer.main.get_command(app))
        if len(words) == 1 or words[:1] == ("node",)  # A family's options are on its own page.
        for flag in flags_of(command)
        if flag.startswith("--")
    }
    assert flags - set(re.findall(r"--[a-z-]+", text)) == set()


def test_every_link_leads_to_a_file_and_a_heading_that_exist():
    broken = [
        (page, target, anchor)
        for page in PAGES
        for target, anchor in links_in(page)
        if not target.exists() or (anchor and anchor not in anchors_in(target))
    ]
    assert broken == []


def test_the_readme_links_to_the_index_and_the_index_to_every_page():
    assert INDEX in dict(links_in(README))
    assert set(PAGES) - set(dict(links_in(INDEX))) <= {README, INDEX}
