"""`connect` and `run` in a real Jupyter kernel."""

import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from tests.node.client.searches import WORDS, fibonacci
from tests.node.lab import PATIENCE_S, wait_for


class Notebook:
    def __init__(self, lab):
        self.manager = KernelManager(
            ip="127.0.0.1",
            connection_file=str(lab.folder / "kernel.json"),
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),  # So, this Python's.
        )
        environment = lab.environment | {"IPYTHONDIR": str(lab.folder / "ipython")}
        self.manager.start_kernel(env=environment, cwd=lab.folder)
        self.client = self.manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(PATIENCE_S)

    def run(self, cell, interrupt_at=None):
        """The cell's reply, what it printed, and the HTML that it showed."""
        printed, shown = [], []

        def hear(message):
            content = message["content"]
            if content.get("name") == "stdout":
                printed.extend(content["text"].split())
            elif message["msg_type"].endswith("display_data"):
                shown.append(content["data"]["text/html"])
                if len(shown) == interrupt_at:
                    self.manager.interrupt_kernel()

        reply = self.client.execute_interactive(
            cell, output_hook=hear, timeout=PATIENCE_S, stop_on_error=False
        )
        return reply["content"].get("ename"), printed, shown

    def close(self):
        self.client.stop_channels()
        self.manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(lab):
    notebook = Notebook(lab)
    yield notebook
    notebook.close()


def test_a_cells_class_runs_on_a_peer_that_loaded_it_with_a_bar_that_can_be_interrupted(
    lab, notebook
):
    (lab.folder / "words.py").write_text(WORDS)
    laptop = lab.node("laptop", "--workers", 0)
    server = lab.node("server", "--load", lab.folder / "words.py", via=laptop)
    assert notebook.run(WORDS + f"swarm = treeswarm.connect({str(laptop.state)!r})")[0] is None

    error, printed, _ = notebook.run("print(swarm.submit(Words, 9).result(60)['count'])")
    assert (error, printed) == (None, [str(fibonacci(11))])

    cell = "job = swarm.submit(Words, 40, label='<b>[red]x'); print(job.id); job.result()"
    error, (job,), shown = notebook.run(cell, interrupt_at=2)
    assert error == "KeyboardInterrupt"
    assert all("&lt;b&gt;[red]x" in html and "<b>" not in html and "%" in html for html in shown)
    assert wait_for(lambda: server.job(job))["status"] == laptop.job(job)["status"] == "running"
    assert notebook.run("print(job.cancel())")[1] == ["True"]

    error, _, shown = notebook.run("treeswarm.run(Words, 60, workers=1)", interrupt_at=1)
    assert error == "KeyboardInterrupt"
    assert "words(60" in shown[0]
