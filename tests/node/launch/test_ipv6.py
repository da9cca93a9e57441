"""Hosts that have no IPv4, not even 127.0.0.1."""

import socket

import pytest

from tests.node.lab import LANGFORD, wait_for
from tests.node.lending.project import COUNT, JOB, Project, invite_to, wait_for_returns
from tests.node.storage.test_network_folders import shim  # noqa: F401, a fixture
from tests.node.test_faults import wire  # noqa: F401, a fixture
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.invite import read_invite


@pytest.fixture
def hosts(wire):  # noqa: F811
    for host in (0, 1):
        wire.ip(host, "-4", "address", "flush", "scope", "global")
        wire.ip(host, "-4", "address", "flush", "dev", "lo")
        wire.ip(host, "address", "add", f"fd47::{host + 1}/64", "dev", "cable", "nodad")
    return wire.on(0), wire.on(1)


def test_a_name_gives_its_ipv4_number_only_if_that_has_a_route(monkeypatch):
    def source_towards(number, _):
        if number not in routed:
            raise OSError

    entries = [(0, 0, 0, "", (number, 0)) for number in ("fd47::1", "10.47.0.1")]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: entries)
    monkeypatch.setattr(addresses, "_source_towards", source_towards)
    routed = {"fd47::1", "10.47.0.1"}
    assert addresses.resolve("elm") == "10.47.0.1"
    routed = {"fd47::1"}
    assert addresses.resolve("elm") == "fd47::1"


@pytest.mark.slow
@pytest.mark.parametrize("listen", ["[::]:7470", "0.0.0.0:7470"])
def test_a_member_joins_and_doctor_reaches_the_inviter(lab, hosts, listen):
    first = lab.node("a", "--listen", listen, prefix=hosts[0])
    assert read_invite(first.invite()).addresses == ("[fd47::1]:7470",)
    second = lab.node("b", via=first, prefix=hosts[1])

    wait_for(lambda: "[fd47::2]" in str(first.peers().get("b")))
    assert first.result(second.submit("langford", 12))["result"] == {"count": LANGFORD[12]}
    report = lab.treeswarm("doctor", first.invite(), prefix=hosts[1]).stdout
    assert "IPv6 at fd47::2; no IPv4" in report
    assert "a member answers at [fd47::1]:7470" in report


@pytest.mark.slow
def test_a_volunteer_does_part_of_a_job(lab, hosts):
    project = Project(lab)
    member = project.member("member", "--listen", "[::]:7470", prefix=hosts[0])
    project.join("helper", invite_to(member), prefix=hosts[1])
    job = member.submit(*JOB)
    wait_for_returns(member, job)

    assert project.finish(member, job)["result"] == {"count": COUNT}


@pytest.mark.slow
def test_the_default_address_commands_and_local_peers_use_the_ipv6_loopback(lab, hosts, shim):  # noqa: F811
    lab.environment |= {"LD_PRELOAD": str(shim), "NO_SOCKETS": "/"}
    node = lab.node("alone", prefix=hosts[0])
    status = lab.json("status", "--state", node.state, prefix=hosts[0])
    assert status["peers"][0]["addresses"][0].startswith("[::1]:")

    outcome = lab.json("run", "langford", 12, "--peers", 2, prefix=hosts[0])
    assert outcome["result"] == {"count": LANGFORD[12]}
    assert len(outcome["stats"]["peers"]) == 2
