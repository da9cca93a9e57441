"""The server and its pace, in this process, with a made-up status."""

import asyncio
import re
import threading

import pytest
from aiohttp.test_utils import TestClient, TestServer

from tests.node.dashboard.served import HOSTILE, HOSTILE_SHOWN, TOKEN, samples_in
from treeswarm.kernels.contract import InputError
from treeswarm.node.dashboard import poller, routes
from treeswarm.node.dashboard.access import Access
from treeswarm.node.dashboard.poller import Poller

JOB_ID, INVITE = "0123456789abcdef", "ts1-" + "secret" * 10
PEER = {"name": HOSTILE, "workers": 2, "state": "working", "rate": 5.0, "sits_out": {}}
JOB = {"job": JOB_ID, "family": "f", "title": "a\n\udcff", "status": "running", "progress": 0.25}
STATUS = {
    "name": HOSTILE,
    "peers": [PEER | {"last_seen_seconds": 0}] * 2,
    "jobs": [
        JOB
        | dict.fromkeys(["reason", "verification", "summary"])
        | {"seconds_left": 90.0, "best": {"value": 10**400}}
    ],
    "events": [{"time": 1.0, "text": f"{INVITE} joined", "warning": False}],
    "save_error": None,
    "dropped": {},
    "maps": [],
    "volunteers": [],
}
LOCAL = Access.of("127.0.0.1", "127.0.0.1", [], None)
# Only the rules are those for every interface. The tests' server is on loopback.
OPEN = Access.of("0.0.0.0", "0.0.0.0", ["lab.example"], TOKEN)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """On a busy machine, even a made-up status may come late."""
    monkeypatch.setattr(poller, "PATIENCE_S", 60)


def fetch(path, access=LOCAL, method="GET", **headers):
    async def ask():
        app = routes.application(Poller(lambda: STATUS), access)
        async with TestClient(TestServer(app, host="127.0.0.1")) as client:
            response = await client.request(method, path, headers=headers)
            response.content_text = await response.text()
            return response

    return asyncio.run(ask())


@pytest.mark.parametrize("path", ["/", "/data", "/metrics"])
def test_beyond_loopback_the_token_is_needed_in_the_url_or_as_a_bearer(path):
    assert fetch(path, OPEN).status == 401
    assert fetch(f"{path}?token={TOKEN[:-1]}é", OPEN).status == 401
    assert fetch(path, OPEN, Authorization=f"Bearer {TOKEN}x").status == 401
    assert fetch(f"{path}?token={TOKEN}", OPEN).status == 200
    assert fetch(path, OPEN, Authorization=f"Bearer {TOKEN}").status == 200


def test_a_token_is_made_unless_only_this_machine_can_ask():
    assert LOCAL.token is None
    exposed = [("0.0.0.0", []), ("::", []), ("192.0.2.1", []), ("127.0.0.1", ["proxy.example"])]
    tokens = {Access.of(host, host, names, None).token for host, names in exposed}
    assert len(tokens) == len(exposed)
    assert min(map(len, tokens)) >= 32
    with pytest.raises(InputError, match="16 or more"):
        Access.of("0.0.0.0", "0.0.0.0", [], "")


@pytest.mark.parametrize(
    ("host", "locally", "openly"),
    [
        ("localhost:9000", True, True),
        ("[::1]:80", True, True),
        ("192.0.2.1:8470", False, True),
        ("LAB.example.", False, True),
        ("other.example", False, False),
        ("localhost.other.example", False, False),
        ("127.0.0.1.other.example:80", False, False),
        ("other.example@localhost", False, False),
        ("", False, False),
    ],
)
def test_only_known_hosts_are_answered(host, locally, openly):
    assert (LOCAL.knows_host(host), OPEN.knows_host(host)) == (locally, openly)


def test_a_strange_host_and_any_change_are_refused():
    assert fetch("/data", Host="other.example").status == 403
    assert fetch(f"/data?token={TOKEN}", OPEN, Host="other.example").status == 403
    assert {fetch("/data", method=method).status for method in ("POST", "PUT", "DELETE")} == {405}
    assert fetch("/static/..%2Froutes.py").status == 404


def test_the_page_has_no_inline_code_and_names_only_its_own_files():
    page = fetch("/")
    policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert set(re.findall(r"'(.*?)'", policy)) == {"none", "self", "script"}
    assert not re.search(r"<script[^>]*>[^<]|<style| style=| on\w+=", page.content_text)
    files = set(re.findall(r'(?:src|href)="(.*?)"', page.content_text))
    assert {fetch(f"/{file}").status for file in files} == {200}


def test_names_and_large_numbers_stay_whole_and_an_invite_is_left_out():
    text = fetch("/data").content_text
    assert str(10**200) in text
    assert "secret" not in text

    samples = samples_in(fetch("/metrics").content_text)
    assert samples["peer_workers", HOSTILE_SHOWN] == 4  # Two peers have that name.
    assert samples["job_progress_ratio", JOB_ID] == 0.25
    assert samples["job_remaining_seconds", JOB_ID] == 90
    assert samples["nodes_per_second",] == 10


@pytest.mark.parametrize("cost_s", [0.001, 0.02, 0.3])
def test_any_number_of_browsers_cost_the_node_under_two_percent(cost_s):
    now, reads = 0.0, 0

    def read():
        nonlocal now, reads
        now, reads = now + cost_s, reads + 1
        return STATUS | {"cpu_seconds": cost_s}

    async def look():
        nonlocal now
        shared = Poller(read, lambda: now)
        while now < 300:
            await asyncio.gather(*(shared.latest() for _ in range(3)))
            now += 0.7

    asyncio.run(look())
    assert 10 <= reads <= 300  # From once in 30 s to once a second.
    assert reads * cost_s < 0.02 * now


def test_a_frozen_node_is_said_to_be_away_and_is_asked_only_once(monkeypatch):
    thawed, reads = threading.Event(), []

    def read():
        reads.append(thawed.wait(60))
        return STATUS

    async def look():
        shared = Poller(read, lambda: 0.0)
        monkeypatch.setattr(poller, "PATIENCE_S", 0.01)
        frozen = [(await shared.latest()).away for _ in range(2)]
        monkeypatch.setattr(poller, "PATIENCE_S", 60)
        thawed.set()
        return frozen, (await shared.latest()).away

    assert asyncio.run(look()) == ([poller.NO_ANSWER] * 2, None)
    assert reads == [True]
