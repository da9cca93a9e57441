"""A real dashboard on loopback, for tests."""

import http.client
import json
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from tests.node.lab import PATIENCE_S, wait_for

HOSTILE = "<img src=x onerror=alert(1)>\"'\\&amp;\u202e</td>"
HOSTILE_SHOWN = HOSTILE.replace("\u202e", "\\u202e")
TOKEN = "a-token-for-the-tests"


def samples_in(text):
    """Keyed by name and labels' values. No series may come twice."""
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    found = {(s.name.removeprefix("treeswarm_"), *s.labels.values()): s.value for s in samples}
    assert len(found) == len(samples)
    return found


class Dashboard:
    def __init__(self, lab, state, token=None):
        environment = lab.environment | ({"TREESWARM_DASHBOARD_TOKEN": token} if token else {})
        words = "dashboard", "--listen", "127.0.0.1:0", "--state", state
        self.process = process = lab.spawn(*words, env=environment)
        wait_for(lambda: "\n" in process.out.read_text() or process.poll() is not None)
        assert process.poll() is None, process.err.read_text()
        (self.url,) = process.out.read_text().splitlines()
        self.place = urlsplit(self.url)

    def get(self, path):
        connection = http.client.HTTPConnection(self.place.netloc, timeout=PATIENCE_S)
        try:
            connection.request("GET", f"{path}?{self.place.query}")
            response = connection.getresponse()
            assert response.status == 200
            return response.read().decode()
        finally:
            connection.close()

    def data(self):
        return json.loads(self.get("/data"))

    def swarm(self):
        return wait_for(lambda: self.data()["swarm"])

    def metrics(self):
        return samples_in(self.get("/metrics"))
