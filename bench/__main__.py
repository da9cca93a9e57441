"""`python -m bench [NAME…]`: run some benchmarks, or all, and print a Markdown table."""

import argparse
from collections.abc import Callable, Iterator
from typing import Final

from bench import (
    comparisons,
    confinement,
    dashboard,
    footprint,
    forecasts,
    guest,
    lab,
    loading,
    loans,
    many_jobs,
    many_volunteers,
    maxsat,
    ncsp,
    own_search,
    per_core,
    random_trees,
    real_scale,
    sat,
    simulated_scale,
    sleeping_volunteers,
    soak,
    spanning_trees,
    sweep,
    through_a_node,
    topsorts,
    triangulations,
    volunteer_rate,
)
from bench.harness import Row

BENCHMARKS: Final[dict[str, Callable[[], Iterator[Row]]]] = {
    "langford": per_core.langford,
    "golomb": per_core.golomb,
    "other-cpus": per_core.other_cpus,
    "middleware": per_core.middleware,
    "runner": through_a_node.overhead,
    "loan-rate": loans.loan_rate,
    "trivial-job": through_a_node.trivial_job,
    "topsorts": topsorts.topsorts,
    "spanning-trees": spanning_trees.spanning_trees,
    "uts": random_trees.uts,
    "sat": sat.sat,
    "maxsat": maxsat.maxsat,
    "ncsp": ncsp.ncsp,
    "triangulations": triangulations.triangulations,
    "own-search": own_search.own_search,
    "sweep": sweep.sweep,
    "startup": footprint.startup,
}
# Too long for every time: these run only when named.
LONG: Final[dict[str, Callable[[], Iterator[Row]]]] = {
    "two-workers": per_core.two_workers,
    "uts-two-workers": random_trees.two_workers,
    "own-search-c": own_search.own_search_against_c,
    "krajecki": per_core.krajecki,
    "confinement": confinement.overhead,
    "guest": guest.owners_share,
    "guest-rate": guest.idle_rate,
    "memory": footprint.memory,
    "many-jobs": many_jobs.waiting_jobs,
    "lab": lab.twenty_hosts,
    "dashboard": dashboard.cost,
    "volunteer": volunteer_rate.rate,
    "loans": volunteer_rate.loans,
    "futures": sweep.futures,
    "estimates": forecasts.estimates,
    "soak": soak.churn,
    "loading": loading.loading,
    "sat-two-workers": sat.two_workers,
    "sat-solved": sat.solved_against_time,
    "eco10": ncsp.eco10,
    "ncsp-table": ncsp.table_1,
    "cube4": triangulations.two_workers,
    "schedules": comparisons.schedules,
    "sharing": comparisons.sharing,
    "depth": comparisons.depth,
    "budgets": comparisons.budgets,
    "galton-watson": random_trees.returned_subproblems,
    "lifelines": simulated_scale.lifelines,
    "speed-up": simulated_scale.speed_up,
    "sleeping-peers": real_scale.sleeping_peers,
    "sleeping-ranks": real_scale.sleeping_ranks,
    "sleeping-volunteers": sleeping_volunteers.sleeping_volunteers,
    "two-ranks": real_scale.two_ranks,
    "idle-rank": real_scale.idle_rank,
    "simulated-scale": simulated_scale.scale,
    "many-volunteers": many_volunteers.efficiency,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS | LONG))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS | LONG):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    print("| work | figure | detail |\n| --- | --- | --- |")
    for name in names:
        for row in (BENCHMARKS | LONG)[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
