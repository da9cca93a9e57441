"""Drawing a listing's boxes in two variables. They are painted into a raster as they are read, so
millions of them take no more memory than a few."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.ncsp.projection import variables_named
from treeswarm.kernels.families.ncsp.tape import Task

PIXELS: Final = 1_000
BATCH: Final = 20_000
FARTHEST: Final = 1e300
SMALLEST_OUTLINED: Final = 5  # in pixels
MAX_MARKED: Final = 100_000

KINDS: Final = ("undecided", "inner", "solution")
BLANK, UNDECIDED, INNER, OUTLINE = range(4)  # A later one is painted over an earlier.
COLOURS: Final = ("white", "#e69f00", "#a6cee3", "#1f5f8b")

Floats = NDArray[np.float64]


class Picture:
    def __init__(self, task: Task, axes: str | None) -> None:
        """Raises InputError."""
        count = len(task.tape.variables)
        chosen = variables_named(task.tape, axes or "", "--axes")
        if axes is not None and len(chosen) != min(count, 2):
            raise InputError(f"--axes takes two variables, such as x,y, and not {len(chosen)}")
        self._axes = list(dict.fromkeys([*chosen, *task.projected, *range(count)]))[:2]
        self._names = [task.tape.variables[number].name for number in self._axes]
        self._is_paving = bool(task.projected)

    def draw(self, listing: Path, target: Path) -> None:
        frame = self._frame(listing)
        raster = np.zeros((PIXELS, PIXELS), np.uint8)
        points: list[list[list[float]]] = [[] for _ in KINDS]
        for kinds, boxes in self._batches(listing):
            pixels = (boxes - frame[:, :1]) / np.diff(frame) * PIXELS
            _paint(raster, kinds, np.clip(pixels, 0, PIXELS - 1).astype(np.int64))
            for kind in (0, 2) if not self._is_paving else ():  # Points are too small to see.
                room = MAX_MARKED - len(points[kind])
                points[kind] += boxes[kinds == kind].mean(axis=2)[:room].tolist()
        figure = Figure(figsize=(7, 6.4), dpi=160, layout="constrained")
        self._compose(figure.subplots(), raster, frame, points)
        figure.savefig(target)

    def _compose(self, plot: Any, raster: Any, frame: Floats, points: list[Any]) -> None:
        style = {"cmap": ListedColormap(COLOURS), "vmin": 0, "vmax": OUTLINE, "aspect": "auto"}
        plot.imshow(raster, origin="lower", extent=frame.ravel(), interpolation="nearest", **style)
        shades = {"inner": COLOURS[INNER], "undecided": COLOURS[UNDECIDED]}
        keys = [Patch(color=shade, label=kind) for kind, shade in shades.items() if self._is_paving]
        for kind, marked in zip(KINDS, points, strict=True):
            if marked:
                colour = shades.get(kind, COLOURS[OUTLINE])
                keys.append(plot.scatter(*np.transpose(marked), s=14, c=colour, label=kind))
        for axis, name in itertools.zip_longest((plot.xaxis, plot.yaxis), self._names):
            axis.set_label_text(name, parse_math=False)
            axis.set_visible(name is not None)
        if keys:
            plot.figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)

    def _frame(self, listing: Path) -> Floats:
        """A row of bounds for each axis, a little wider than all that is finite."""
        lo, hi = np.full(2, np.inf), np.full(2, -np.inf)
        for _, boxes in self._batches(listing):
            is_finite = abs(boxes) < FARTHEST
            lo = np.minimum(lo, boxes.min(axis=(0, 2), where=is_finite, initial=np.inf))
            hi = np.maximum(hi, boxes.max(axis=(0, 2), where=is_finite, initial=-np.inf))
        lo, hi = np.where(lo > hi, 0, lo), np.where(lo > hi, 0, hi)
        is_point = hi - lo <= 1e-9 * np.maximum(abs(lo), 1e-3)
        margin = np.where(is_point, np.maximum(abs(lo) / 10, 1), (hi - lo) / 25)
        return np.stack([lo - margin, hi + margin], axis=1)

    def _batches(self, listing: Path) -> Iterator[tuple[NDArray[np.int64], Floats]]:
        flat = [[0.0, 0.0]] * (2 - len(self._axes))
        with listing.open("rb") as file:
            while rows := list(map(json.loads, itertools.islice(file, BATCH))):
                boxes = [[row["box"][axis] for axis in self._axes] + flat for row in rows]
                kinds = np.array([KINDS.index(row["kind"]) for row in rows])
                yield kinds, np.clip(np.array(boxes), -FARTHEST, FARTHEST)


def _paint(raster: NDArray[np.uint8], kinds: NDArray[np.int64], pixels: NDArray[np.int64]) -> None:
    distinct = np.unique(np.column_stack([kinds, pixels.reshape(-1, 4)]), axis=0)
    for kind, left, right, bottom, top in distinct.tolist():
        area = raster[bottom : top + 1, left : right + 1]
        np.maximum(area, UNDECIDED + min(kind, 1), out=area)
        if KINDS[kind] == "inner" and min(area.shape) >= SMALLEST_OUTLINED:
            area[[0, -1], :] = area[:, [0, -1]] = OUTLINE
