"""A line of progress for each host."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from treeswarm.node.system.escaping import plain


class Board:
    """A host's last line is printed for good. On a terminal, the unfinished ones stay below."""

    def __init__(self, names: list[str]) -> None:
        self._console = Console(stderr=True)
        self._width = max(len(plain(name)) for name in names)
        self._steps = dict.fromkeys(names, "connecting")

    @contextlib.contextmanager
    def shown(self) -> Iterator["Board"]:
        if not self._console.is_terminal:
            yield self
            return
        with Live(console=self._console, get_renderable=self._unfinished, transient=True):
            yield self

    def step(self, name: str, text: str) -> None:
        self._steps[name] = text
        if not self._console.is_terminal:
            print(self._line(name, text), file=sys.stderr, flush=True)

    def finish(self, name: str, text: str, has_failed: bool = False) -> None:
        del self._steps[name]
        line = Text(self._line(name, text), style="red" if has_failed else "")
        self._console.print(line, soft_wrap=True)

    def _line(self, name: str, text: str) -> str:
        return f"{plain(name):{self._width}}  {plain(text)}"

    def _unfinished(self) -> Group:
        steps = dict(self._steps)  # This runs on another thread.
        lines = [self._line(name, step) for name, step in steps.items()]
        if len(lines) >= self._console.height:
            lines = [f"{count} {step}" for step, count in Counter(steps.values()).items()]
        return Group(*(Text(line, style="dim") for line in lines))
