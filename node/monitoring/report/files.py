"""Writing a report: a CSV file for each table, and report.html, which needs no other file."""

import csv
import html
import importlib.util
import re
import sys
from pathlib import Path
from typing import Any, Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.monitoring import formatting
from treeswarm.node.system.escaping import plain

TABLES: Final = ("peers", "timeline", "sizes", "depths", "tasks", "bounds")
PAGE: Final = "report.html"
NAMES: Final = (PAGE, *(f"{table}.csv" for table in TABLES))  # All that a report may write.
UNTRACED: Final = (
    "this job was not traced, so the report has only its peers. For all of it, search again with "
    "`run --fresh --report` or `submit --fresh --trace`"
)
STYLE: Final = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1080px; margin: 2em auto;
       padding: 0 1em }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(420px, 1fr)); gap: 1.5em }
figure { margin: 0 } img { width: 100% } figcaption { color: #555; font-size: 13px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .2em .9em; text-align: right; border-bottom: 1px solid #ddd }
td:first-child, th:first-child { text-align: left; padding-left: 0 }
"""


def make_folder(folder: Path) -> None:
    """Find out now, and not after the search, whether the report can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write a report in {folder}: {error.strerror}") from None
    if not _can_plot():
        hint = "the report will have no plots; for those, install the `plot` extra, or matplotlib"
        print(f"warning: {hint}", file=sys.stderr)


def write(folder: Path, view: dict[str, Any], tables: dict[str, list[Any]]) -> Path:
    if "timeline" not in tables:
        print(f"warning: {UNTRACED}", file=sys.stderr)
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(map(_inert, row) for row in rows)
    page = folder / PAGE
    page.write_text(_page(view, tables), encoding="utf-8")
    return page


def _can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _inert(cell: object) -> object:
    """A spreadsheet must not take a name for a formula."""
    if not isinstance(cell, str):
        return f"{cell:.9g}" if isinstance(cell, float) else cell
    text = plain(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _page(view: dict[str, Any], tables: dict[str, list[Any]]) -> str:
    title = html.escape(plain(view["title"]))
    busy = formatting.percent(view["stats"]["active_ratio"])
    summary = f"{formatting.effort(view)}; the workers were busy {busy} of the time"
    summary = "; ".join([summary, *formatting.volunteers(view)])
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        f"<style>{STYLE}</style><h1>{title}</h1>",
        *(
            f"<p>{html.escape(line)}</p>"
            for line in [*formatting.outcome(view).split("\n"), summary]
        ),
    ]
    if "timeline" not in tables:
        parts.append(f"<p>Note: {UNTRACED}.</p>")
    if _can_plot():
        from treeswarm.node.monitoring.report.plots import figures

        parts += ['<div class="plots">', *figures(tables), "</div>"]
    for name in ("tasks", "peers"):
        if name in tables:
            parts += [f"<h2>{name.title()}</h2>", _table(tables[name])]
    return "\n".join([*parts, "</html>\n"])


def _table(rows: list[Any]) -> str:
    def shown(cell: object) -> str:
        if isinstance(cell, int | float):
            return f"{cell:,.3f}" if isinstance(cell, float) else f"{cell:,}"
        return html.escape(plain(cell or "–"))

    heading = "".join(
        f"<th>{re.sub('_s$', ' (s)', name).replace('_', ' ')}</th>" for name in rows[0]
    )
    body = ("".join(f"<td>{shown(cell)}</td>" for cell in row) for row in rows[1:])
    return "<table>" + "\n".join(f"<tr>{row}</tr>" for row in (heading, *body)) + "</table>"
