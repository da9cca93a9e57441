"""Reading a hosts file, and the options that go to the hosts."""

import functools

import pytest
from typer.testing import CliRunner

from treeswarm.kernels.contract import InputError
from treeswarm.node.cli.app import app
from treeswarm.node.cli.lab_options import line_settings
from treeswarm.node.lab import inviter, rollout
from treeswarm.node.lab.hosts_file import read_hosts


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "hosts").write_bytes(text.encode(encoding))
        return read_hosts(tmp_path / "hosts", functools.partial(line_settings, {}))

    return read


@pytest.mark.parametrize(
    ("line", "destination", "name"),
    [
        ("alder", "alder", "alder"),
        ("  ann@alder.example\t# by the door", "ann@alder.example", "alder.example"),
        ("ann@campus@alder", "ann@campus@alder", "alder"),
        ("\u200balder\u00a0", "alder", "alder"),
        ("2001:db8::7", "2001:db8::7", "2001:db8::7"),
        ("ann@[fe80::1%eth0]", "ann@fe80::1%eth0", "fe80::1%eth0"),
        ("ssh://ann@alder:2222/", "ssh://ann@alder:2222", "alder"),
        ("alder:2222", "ssh://alder:2222", "alder"),
        ("[::1]:2222", "ssh://[::1]:2222", "::1"),
    ],
)
def test_a_host_is_written_as_ssh_names_it(read, line, destination, name):
    (host,) = read(line)
    assert (host.destination, host.name) == (destination, name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_is_read(read, encoding):
    hosts = read("# Café\r\nalder\r\n\r\nbirch name=“old birch”\r\n", encoding)
    assert [host.name for host in hosts] == ["alder", "old birch"]


@pytest.mark.parametrize("options", ["workers=4", "--workers 4", "--workers=4", "slots=4"])
def test_a_line_may_have_options(read, options):
    (host,) = read(f"alder {options} --accept-code state=~/there")
    assert host.settings == {"workers": ["--workers", "4"], "accept_code": ["--accept-code"]}
    assert host.state == "~/there"


def test_lines_for_one_machine_get_distinct_names_and_nodes(read):
    hosts = read("alder:22\nalder:23\nbirch\nbirch name=second\n")
    assert [host.name for host in hosts] == ["alder:22", "alder:23", "birch", "second"]
    assert len({host.entry for host in hosts}) == 4


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-oProxyCommand=x", "is not a host"),
        ("ann@-v", "is not a host"),
        ("birch;date", "is not a host"),
        ("$(date)@birch", "is not a host"),
        ("node[01-20]", "is not a host"),
        ("birch cedar", "`cedar` is not an option"),
        ("birch:99999", "is not a port"),
        ("1:2:3", "is not an IPv6 address"),
        ("birch workers=many", "--workers"),
        ("birch wrokers=2", "--workers"),
        ("birch name='x", "quotation mark"),
        ("birch name=alder", "line 1 has the name"),
        ("alder", "on line 1 too"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(read, line, cause):
    with pytest.raises(InputError, match="hosts, line 3: ") as refusal:
        read(f"alder\n\n{line}\n")
    assert cause in str(refusal.value)


def test_a_file_with_no_host_is_refused(read):
    with pytest.raises(InputError, match="no host"):
        read("# none yet\n")


def test_node_options_go_to_the_hosts_as_they_were_typed(tmp_path, monkeypatch):
    plans = []
    monkeypatch.setattr(inviter, "start_if_missing", lambda *_: None)
    monkeypatch.setattr(rollout, "carry_out", lambda plan: plans.append(plan) or [])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hosts").write_text("alder")
    (tmp_path / "node.toml").write_text('workers = 9\nnice = 5\nload = "mine.py"')
    words = "--workers 2 hosts --time-limit 12h --no-accept-code --config node.toml --state here"

    CliRunner().invoke(app, ["lab", "up", *words.split()], catch_exceptions=False)

    assert plans[0].settings == {
        "workers": ["--workers", "2"],
        "nice": ["--nice", "5"],
        "load": ["--load", str(tmp_path / "mine.py")],
        "time_limit": ["--time-limit", "12h"],
        "accept_code": ["--no-accept-code"],
    }
