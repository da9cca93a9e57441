"""The simulator's command: `--seeds 10000` runs many scenarios, and `--replay SEED` prints one."""

import argparse
import gc
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Final

from treeswarm.p2p.simulator.lending.scenarios import LendingScenario
from treeswarm.p2p.simulator.scenarios import Scenario

PROGRESS_EVERY: Final = 500


def failure_of(seed: int, with_volunteers: bool) -> str | None:
    try:
        (LendingScenario if with_volunteers else Scenario)(seed).run()
    except Exception as error:
        flags = "--volunteers " * with_volunteers + f"--replay {seed}"
        return f"seed {seed}: {error!r}\n  python -m treeswarm.p2p.simulator {flags}"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m treeswarm.p2p.simulator")
    parser.add_argument("--seeds", type=int, default=1_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    parser.add_argument("--replay", type=int, metavar="SEED")
    parser.add_argument("--volunteers", action="store_true", help="the scenarios with volunteers")
    options = parser.parse_args()
    gc.set_threshold(50_000)
    if options.replay is not None:
        (LendingScenario if options.volunteers else Scenario)(options.replay, print).run()
        return 0
    failed = 0
    with ProcessPoolExecutor(options.processes) as pool:
        seeds = range(options.first, options.first + options.seeds)
        run = partial(failure_of, with_volunteers=options.volunteers)
        for count, failure in enumerate(pool.map(run, seeds, chunksize=10), 1):
            if failure:
                failed += 1
                print(failure, flush=True)
            if count % PROGRESS_EVERY == 0 and count < options.seeds:
                print(f"{count} of {options.seeds} run, {failed} failed", flush=True)
    print(f"{options.seeds - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
