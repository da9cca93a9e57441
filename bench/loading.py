"""Reading large formulas: the time and the peak memory of a process that does nothing else."""

import gzip
import random
import sys
from collections.abc import Iterator
from typing import Final

from bench.harness import SCRATCH, Row, timed

_READ: Final = """
import pathlib, resource, sys, time
from treeswarm.kernels.formats.cnf.reader import read_formula
read_formula(pathlib.Path(sys.argv[1]))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.process_time(), peak * (1 if sys.platform == "darwin" else 1024))
"""


def loading() -> Iterator[Row]:
    plain = _random_clauses([""])
    weighted = _random_clauses(["h ", "1 ", "4294967297 "])
    yield _loaded("CNF", plain, 10)
    yield _loaded("CNF", plain, 100)
    yield _loaded("CNF in gzip", plain, 100, packed=True)
    yield _loaded("WCNF", weighted, 100, has_header=False)
    yield _loaded("WCNF of the shortest clauses", b"h 1 0\n" * 100_000, 100, has_header=False)


def _random_clauses(weights: list[str]) -> bytes:
    """About a megabyte of 3-SAT."""
    rng = random.Random(0)

    def literal() -> int:
        return rng.choice((-1, 1)) * rng.randint(1, 1_000_000)

    lines = (f"{rng.choice(weights)}{literal()} {literal()} {literal()} 0\n" for _ in range(40_000))
    return "".join(lines).encode()


def _loaded(
    kind: str, clauses: bytes, megabytes: int, *, has_header: bool = True, packed: bool = False
) -> Row:
    repeats = round(megabytes * 1e6 / len(clauses))
    header = b"p cnf 1000000 %d\n" % (clauses.count(b"\n") * repeats) if has_header else b""
    if packed:
        header, clauses = gzip.compress(header), gzip.compress(clauses)
    path = SCRATCH / "formula"
    with path.open("wb") as file:
        file.writelines([header, *[clauses] * repeats])
    seconds, peak_bytes = map(float, timed(sys.executable, "-c", _READ, path)[1].split())
    path.unlink()
    work = f"reading {megabytes} MB of {kind}"
    return Row(work, f"{seconds:.2g} s", f"{peak_bytes / 1e6:.0f} MB of memory")
