"""Progress and remarks, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

_LOG_EVERY_SECONDS = 15


class Progress:
    """Shows a bar on a terminal, and an occasional line in a notebook or a log."""

    def __init__(self, shown: bool = True) -> None:
        self.shown = shown
        self._console = Console(
            stderr=True, force_jupyter=False, quiet=not shown, markup=False, highlight=False
        )

    def say(self, remark: str) -> None:
        self._console.print(remark, soft_wrap=True, emoji=False)

    @contextmanager
    def task(self, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Yield a function that takes the amount done so far."""
        if self._console.quiet or not self._console.file.isatty():
            self.say(f"{title} ...")
            yield self._logger(title, total)
            return
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(
            *columns, console=self._console, transient=True, refresh_per_second=4
        ) as bar:
            task = bar.add_task(title, total=total)
            yield lambda done: bar.update(task, completed=done)

    def _logger(self, title: str, total: int | None) -> Callable[[int], None]:
        last = time.monotonic()

        def log(done: int) -> None:
            nonlocal last
            if total and time.monotonic() - last > _LOG_EVERY_SECONDS:
                last = time.monotonic()
                self.say(f"{title}: {done / total:.0%}")

        return log
