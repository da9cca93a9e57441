"""The report's plots, as HTML figures with the pictures inside them."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Final, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from treeswarm.node.system.escaping import plain

Columns: TypeAlias = dict[str, list[Any]]

BLUE, ORANGE, GREY = "#2b6cb0", "#dd6b20", "#cbd5e0"
MAX_NAMED_PEERS: Final = 24


def figures(tables: dict[str, list[Any]]) -> Iterator[str]:
    for table, title, draw in PLOTS:
        heading, *rows = tables.get(table, [()])
        columns = {name: [row[at] for row in rows] for at, name in enumerate(heading)}
        if not rows or (draw is _bytes and not any(columns.get("sent_bytes", ()))):
            continue
        figure = Figure(figsize=(5.6, 3.2), layout="constrained")
        axes = figure.subplots()
        axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, columns)
        picture = io.BytesIO()
        with warnings.catch_warnings(action="ignore"):  # A name may have letters that no font has.
            figure.savefig(picture, format="png", dpi=170)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        caption = f"<figcaption>{draw.__doc__} ({table}.csv)</figcaption>"
        yield f'<figure><img alt="{title}" src="{source}">{caption}</figure>'


def _over_time(axes: Axes, columns: Columns, name: str, label: str) -> None:
    axes.fill_between(columns["time_s"], columns[name], step="post", color=BLUE, linewidth=0)
    axes.set(xlabel="seconds", ylabel=label, ylim=(0, None), xlim=(0, None))


def _busy(axes: Axes, columns: Columns) -> None:
    """Workers that had a range, over all peers."""
    _over_time(axes, columns, "busy_workers", "workers")


def _pending(axes: Axes, columns: Columns) -> None:
    """Ranges that waited in a queue. Stealing keeps hardly any."""
    _over_time(axes, columns, "pending_subproblems", "subproblems")


def _sizes(axes: Axes, columns: Columns) -> None:
    """How many nodes a worker searched in each range that it was given."""
    starts = [max(1, nodes) for nodes in columns["nodes_from"]]
    widths = [start * (2**0.25 - 1) for start in starts]
    axes.bar(starts, columns["subproblems"], widths, align="edge", color=BLUE)
    axes.set(xscale="log", xlabel="nodes", ylabel="subproblems")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _depths(axes: Axes, columns: Columns) -> None:
    """A subtree that a family's tuned routine finishes counts at its root's depth."""
    depths = columns["depth"]
    axes.bar(depths, columns["nodes"], 0.85 * (depths[1] if depths[1:] else 1), color=BLUE)
    axes.set(xlabel="depth", ylabel="nodes", yscale="log" if any(columns["nodes"]) else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _by_peer(axes: Axes, columns: Columns, label: str, stacked: dict[str, str]) -> None:
    places, bottom = range(len(columns["peer"])), [0.0] * len(columns["peer"])
    for name, colour in stacked.items():
        if name in columns:
            axes.bar(places, columns[name], bottom=bottom, color=colour, label=name[:-2])
            bottom = [sum(pair) for pair in zip(bottom, columns[name], strict=True)]
    axes.set(ylabel=label)
    if len(places) > MAX_NAMED_PEERS:
        axes.set(xlabel="peer")
    else:
        names = [plain(name)[-16:] for name in columns["peer"]]
        axes.set_xticks(places, names, parse_math=False, rotation=90 * (len(places) > 5))


def _times(axes: Axes, columns: Columns) -> None:
    """Sharing is rebuilding, splitting and reporting; idle is waiting for a range."""
    parts = {"searching_s": BLUE, "sharing_s": ORANGE, "idle_s": GREY}
    _by_peer(axes, columns, "worker-seconds", parts)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _steals(axes: Axes, columns: Columns) -> None:
    """Times that each peer got work from another."""
    _by_peer(axes, columns, "steals", {"steals": BLUE})
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _bytes(axes: Axes, columns: Columns) -> None:
    """All that each peer sent while the job ran, heartbeats included."""
    _by_peer(axes, columns, "bytes", {"sent_bytes": BLUE})


def _bounds(axes: Axes, columns: Columns) -> None:
    """The best value known anywhere in the swarm."""
    axes.step(columns["time_s"], columns["bound"], "o-", where="post", color=BLUE, markersize=3)
    axes.set(xlabel="seconds", ylabel="bound")


PLOTS: Final[list[tuple[str, str, Callable[[Axes, Columns], None]]]] = [
    ("timeline", "Busy workers", _busy),
    ("timeline", "Pending subproblems", _pending),
    ("sizes", "Sizes of subproblems", _sizes),
    ("depths", "Nodes at each depth", _depths),
    ("peers", "Each peer's time", _times),
    ("peers", "Steals", _steals),
    ("peers", "Bytes sent", _bytes),
    ("bounds", "The bound", _bounds),
]
