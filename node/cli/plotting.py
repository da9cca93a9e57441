"""`run --plot`: list the objects to a file, and have the family draw that."""

import importlib.util
import os
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import Family, InputError
from treeswarm.node.listing.sinks import is_stream, listing_for_plot

FORMATS: Final = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class Plot:
    def __init__(self, family: Family, target: Path, axes: str | None, listing: Path | None):
        """Find out now, and not after the search, whether it can be drawn. Raises InputError."""
        if importlib.util.find_spec("matplotlib") is None:
            raise InputError("--plot needs the `plot` extra, or matplotlib")
        self._draw = family.plotter(axes)
        if target.suffix.lower() not in FORMATS:
            raise InputError(f"--plot: the file's name must end in one of {', '.join(FORMATS)}")
        if target.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
            raise InputError(f"--plot: cannot write {target}")
        if listing and (is_stream(listing) or listing.resolve() == target.resolve()):
            raise InputError("--plot reads the listing back, so give --list a file of its own")
        self._target, self._is_wanted = target, bool(listing)
        self.listing = listing or listing_for_plot(target)

    def draw(self) -> None:
        self._draw(self.listing, self._target)
        if not self._is_wanted:
            self.listing.unlink()
