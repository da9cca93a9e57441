"""A node's log."""

from treeswarm.node.monitoring import logs


def test_the_log_rotates(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "LOG_BYTES", 1_000)
    with logs.for_a_node(tmp_path):
        for _ in range(500):
            logs.log.debug("something happened")

    sizes = [path.stat().st_size for path in tmp_path.iterdir()]
    assert len(sizes) == 1 + logs.OLD_LOGS
    assert max(sizes) <= 1_000
