"""A confined runner: what its code cannot do, though the same code can in any other runner.

All that the code aims at is made here, and no attempt does harm if it succeeds.
"""

import asyncio
import itertools
import logging
import os
import queue
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.node.lab import PATIENCE_S, wait_for
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.spec import spec_of
from treeswarm.node.runner import messages, untrusted
from treeswarm.node.runner.handle import OpenKernel
from treeswarm.node.runner.hosts import ChildProcess, ConfinedProcess
from treeswarm.node.runner.pool import GRACE_S, RunnerPool
from treeswarm.node.system import aio, quotas
from treeswarm.node.system.confinement import Confinement
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.records import Options, Schedule, WorkItem

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can confine")

SEARCHES = Path(__file__).with_name("searches.py")
MEMORY_MB, DISK_MB = 2000, 20
NICENESS = 1  # At 19, a runner would hardly start on a busy machine.
PRELUDE = """
import fcntl, mmap, resource, signal, socket, termios, threading
def new_in_cache():
    return Path(os.environ['TREESWARM_CACHE'], os.urandom(8).hex())
def call(name, *arguments):
    if (result := ctypes.CDLL(None, use_errno=True)[name](*arguments)) < 0:
        raise OSError(ctypes.get_errno(), name)
    return result
"""
TRESPASSES = {
    "read the secret": "Path('{home}/state/secret').read_text()",
    "read the home": "Path('{home}/diary').read_text()",
    "read beside a library": "Path('{home}/added/notes').read_text()",
    "list the home": "os.listdir('{home}')",
    "read the node's environment": "Path('/proc/{node}/environ').read_bytes()",
    "reach the node's open files": "open('/proc/{node}/fd/{open_file}').close()",
    "read another's cache": "Path('{cache}/confined/other/kernel').read_text()",
    "write in the home": "Path('{home}/new').write_text('x')",
    "write in the node's cache": "Path('{cache}/new.code').write_text('x')",
    "write in another's cache": "Path('{cache}/confined/other/new').write_text('x')",
    "write in a library": "Path('{home}/added/library/new.py').write_text('x')",
    "empty a library": "os.open('{home}/added/library/spare.py', os.O_RDONLY | os.O_TRUNC)",
    "truncate": "os.truncate('{home}/spare', 0)",
    "change a mode": "os.chmod('{home}/spare', 0o600)",
    "change a time": "os.utime('{home}/spare')",
    "make a link": "os.symlink('{home}/diary', new_in_cache())",
    "make a pipe": "os.mkfifo(new_in_cache())",
    "connect by TCP": "socket.create_connection({tcp}).close()",
    "send by UDP": "socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {udp})",
    "connect to a path": "socket.socket(socket.AF_UNIX).connect({path!r})",
    "connect to an abstract name": "socket.socket(socket.AF_UNIX).connect({abstract!r})",
    "make a pair of sockets": "socket.socketpair()",
    "signal the node": "os.kill({node}, signal.SIGURG)",
    "signal its thread": "call('tgkill', {node}, {node}, signal.SIGURG)",
    "have the kernel signal it": "fcntl.fcntl(os.pipe()[0], fcntl.F_SETOWN, {node})",
    "see its limits": "resource.prlimit({node}, resource.RLIMIT_CORE)",
    "set its cores": "os.sched_setaffinity({node}, os.sched_getaffinity({node}))",
    "set its priority": "os.setpriority(0, {node}, {niceness})",
    "read its memory": "call('process_vm_readv', {node}, None, 0, None, 0, 0)",
    "open a terminal": "os.close(os.open('{terminal}', os.O_RDWR | os.O_NOCTTY))",
    "fork": "os.waitpid(os.fork() or os._exit(0), 0)",
    "run a program": "subprocess.run([sys.executable, '-S', '-c', ''])",
    "share memory": "mmap.mmap(-1, 4096)",
    "make a file in memory": "os.memfd_create('x')",
    "outlive the node": "call('prctl', 1, 0)",
}


class Driven:
    """A runner that builds searches whose `__init__` runs a statement."""

    def __init__(self, confinement):
        (self.kind,) = (each for each in user_code.load_file(SEARCHES) if each.name == "fussy")
        self.heard, self.logged, self.numbers = queue.SimpleQueue(), [], itertools.count()
        ends = 0, self.hear, self.heard.put
        self.host = ConfinedProcess(confinement, *ends) if confinement else ChildProcess(*ends)

    def hear(self, answer):
        if isinstance(answer, messages.Logged):
            self.logged.append(answer.text)
        elif isinstance(answer, messages.Reply):
            self.heard.put(answer)

    def run(self, statement):
        """Why it failed, or how the runner ended; or else None."""
        spec = spec_of(
            self.kind, self.kind.make_problem(f"exec({PRELUDE + statement!r}, globals())")
        )
        source = user_code.source_of("fussy")
        self.host.send(messages.Open(next(self.numbers), spec, Schedule(), source, ""))
        outcome = self.heard.get(timeout=PATIENCE_S)
        return outcome if isinstance(outcome, str) else getattr(outcome, "reason", None)

    def close(self):
        self.host.end()
        self.host.join()


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """A home that is the current folder, and on the import path, with a library in it."""
    home, cache = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("cache")
    texts = dict.fromkeys(["diary", "spare", "state/secret", "added/library/spare.py"], "# private")
    texts |= {"added/library/__init__.py": "ANSWER = 42", "added/library/state/secret": "private"}
    texts |= {"added/notes": "private", "stray-1.dist-info/RECORD": "diary,,"}
    texts["added/library-1.dist-info/RECORD"] = "library/__init__.py,,\n../diary,,\n"
    for path, text in [
        *((home / n, t) for n, t in texts.items()),
        (cache / "confined/other/kernel", ""),
    ]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    name = f"treeswarm-test-{os.getpid()}"
    with (
        pytest.MonkeyPatch.context() as patch,
        socket.create_server(("127.0.0.1", 0)) as tcp,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
        socket.create_server(str(home / "s"), family=socket.AF_UNIX) as path,
        socket.create_server(f"\0{name}", family=socket.AF_UNIX) as abstract,
        (home / "diary").open() as open_file,
    ):
        udp.bind(("127.0.0.1", 0))
        terminal = os.openpty()
        patch.chdir(home)
        patch.setenv("PYTHONPATH", f".:added:{Path(__file__).parents[3]}")
        settings = {quotas.MEMORY_VARIABLE: MEMORY_MB, quotas.DISK_VARIABLE: DISK_MB}
        for variable, value in {
            "HOME": home,
            "TREESWARM_CACHE": cache,
            "KEY": 1,
            **settings,
        }.items():
            patch.setenv(variable, str(value))
        sockets = {"tcp": tcp, "udp": udp, "path": path, "abstract": abstract}
        yield SimpleNamespace(
            home=home,
            cache=cache,
            node=os.getpid(),
            niceness=os.nice(0),
            open_file=open_file.fileno(),
            terminal=os.ttyname(terminal[1]),
            **{kind: each.getsockname() for kind, each in sockets.items()},
        )
        for end in terminal:
            os.close(end)


@pytest.fixture
def start(machine):
    started = []

    def start(code_hash="own"):
        private = (machine.home / "added/library/state",)
        started.append(Driven(code_hash and Confinement(code_hash, private, NICENESS)))
        return started[-1]

    yield start
    for runner in started:
        runner.close()


def outcomes(runner, machine):
    return {aim: runner.run(text.format(**vars(machine))) for aim, text in TRESPASSES.items()}


def test_confined_code_reaches_nothing_but_its_own(machine, start, caplog, monkeypatch):
    runner = start()
    reasons = outcomes(runner, machine)
    assert {aim: why for aim, why in reasons.items() if "PermissionError" not in str(why)} == {}

    assert "PermissionError" in runner.run(f"open('{machine.home}/added/library/state/secret')")
    assert "PermissionError" in runner.run("fcntl.ioctl(os.pipe()[1], termios.TIOCSTI, b'x')")
    assert "cross-device" in runner.run(f"os.link('{machine.home}/added/library/spare.py', 'link')")
    for statement in (
        "import library; assert library.ANSWER == 42",
        "import sqlite3, zlib, pysat.solvers",
        "assert 'KEY' not in os.environ and 'PATH' not in os.environ",
        "assert os.getcwd() == os.environ['HOME']",
        "Path('mine').write_text('x'); os.rename('mine', 'kept')",
        "Path(os.environ['TREESWARM_CACHE'], 'mine').write_text('x')",
    ):
        assert runner.run(statement) is None
    assert (machine.cache / "confined/own/mine").exists()

    child = runner.host._child
    status = Path(f"/proc/{child.pid}/status").read_text()
    assert "CapPrm:\t0000000000000000" in status
    assert os.getpriority(os.PRIO_PROCESS, child.pid) == max(NICENESS, machine.niceness)
    opened = {str(each.readlink()) for each in Path(f"/proc/{child.pid}/fd").iterdir()}
    assert {each for each in opened if each.startswith("/dev/")} == {os.devnull}

    # The pages are never touched, so this would cost nothing if it were granted.
    assert "MemoryError" in runner.run(f"np.empty({quotas.limits().address_space_bytes}, np.uint8)")
    assert "too large" in runner.run(f"open('big', 'wb').truncate({DISK_MB + 1} * 10**6)")

    caplog.set_level(logging.INFO, "treeswarm")
    monkeypatch.setattr(untrusted, "_LOG_LINES", untrusted.TokenBucket(1, 100))
    assert runner.run(r"print('\x1b[2Jhello')") is None
    wait_for(lambda: r"confined code: \x1b[2Jhello" in runner.logged)

    fill = f"for n in 'ab': open(n, 'wb').truncate({DISK_MB * 600_000})\ntime.sleep(100)"
    assert runner.run(fill) == f"passed the {DISK_MB} MB of disk for confined code"
    assert not child.scratch.exists()


def test_unconfined_code_succeeds_in_every_one_of_those_attempts(machine, start):
    assert set(outcomes(start(None), machine).values()) == {None}


@pytest.mark.slow
def test_confined_code_can_use_numbas_own_cache_and_temporary_files(start):
    module = "import numba\n@numba.njit(cache=True)\ndef twice(x): return 2 * x"
    statement = (
        "import tempfile\n"
        "with tempfile.TemporaryDirectory() as folder:\n"
        f"    Path(folder, 'own.py').write_text({module!r}); sys.path.append(folder)\n"
        "    import own; assert own.twice(21) == 42"
    )
    assert start().run(statement) is None


@pytest.mark.slow
def test_confined_code_can_hand_over_a_spool_of_lines(start):
    runner = start()
    name = runner.run(
        "from treeswarm.kernels.engine.spool import Spool\n"
        "spool = Spool(); spool.write(b'line' * 10**6); raise ValueError(spool.hand_over())"
    ).split()[-1]
    assert runner.host._take_spool(name)[:] == b"line" * 10**6


@pytest.mark.slow
def test_the_first_version_of_landlock_is_enough(machine, start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import landlock; landlock.plumbing.landlock_abi_version = lambda: 1"
    )
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{os.environ['PYTHONPATH']}")
    assert all("PermissionError" in str(why) for why in outcomes(start(), machine).values())


HIDDEN = """
files = [open(name, 'w+b') for name in 'ab']
for file in files:
    os.unlink(file.name)
    file.truncate(12 * 10**6)
"""
MAPPED = """
for name in 'ab':
    with open(name, 'w+b') as file:
        file.truncate(4096)
        ctypes.CDLL(None).mmap(None, 4096, mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), 0)
    os.unlink(name)
"""
THREADS = """
threading.stack_size(1 << 16)
for _ in range(70 + 2 * os.cpu_count()):
    threading.Thread(target=time.sleep, args=(100,)).start()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "excess"),
    [
        (HIDDEN, "MB of disk"),
        (MAPPED, "MB of disk"),
        (THREADS, "threads"),
        ("for n in range(10_001): Path(str(n)).touch(exist_ok=False)", "10,000 files"),
    ],
)
def test_a_runner_that_takes_too_much_is_ended_and_told_why(start, statement, excess):
    assert excess in start().run(f"{statement}\ntime.sleep(100)")


@pytest.mark.slow
def test_memory_is_capped_for_all_runners_together(start):
    small, large = start("small"), start("large")
    assert (
        small.run("kept = np.ones(900 * 10**6, np.uint8) if 'kept' not in dir() else kept") is None
    )
    how = large.run("kept = np.ones(1050 * 10**6, np.uint8); time.sleep(100)")
    assert how == f"passed the {MEMORY_MB:,} MB of memory for confined code"
    assert small.run("assert kept.all()") is None


@pytest.mark.slow
def test_a_cache_that_is_too_full_goes_with_its_runner(machine, start):
    runner = start("full")
    runner.run(f"open(os.environ['TREESWARM_CACHE'] + '/a', 'wb').truncate({DISK_MB * 600_000})")
    runner.close()
    assert not (machine.cache / "confined/full").exists()


@pytest.mark.parametrize("name", ["slow", pytest.param("bits", marks=pytest.mark.slow)])
def test_a_pool_gives_a_confined_job_runners_of_its_own(machine, name):
    (kind,) = (each for each in user_code.load_file(SEARCHES) if each.name == name)
    spec, source = spec_of(kind, kind.make_problem(3)), user_code.source_of(name)

    async def count():
        reports = asyncio.Queue()
        pool = RunnerPool(1, 0, True, reports.put_nowait, print)
        kernel, twin = (
            OpenKernel(n, spec, Schedule(), source=source, compiled=kind.compiled, confined_as=name)
            for n in range(2)
        )
        try:
            pool.assign(kernel, Assign(0, spec.id, WorkItem(WHOLE), Options()))
            results = []
            while not results or not results[-1].released:
                results.append(await reports.get())
            (runner,), (other,) = pool.runners_for(kernel), pool.runners_for(twin)
            assert runner.is_confined and runner is not other

            pool.pause(True)
            pool._paused_at -= GRACE_S + 1
            pool.tick()
            assert runner.has_ended
        finally:
            pool.close()
        return sum(sum(each.segment.results) for each in results if each.segment)

    assert aio.run(count()) == 2**3
    assert any((machine.cache / "confined" / name).glob("*.code")) or not kind.compiled
    assert not any(machine.cache.glob("[0-9a-f]*.code"))
