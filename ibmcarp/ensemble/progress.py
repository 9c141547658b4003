"""Showing how far a run has come."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Update = Callable[[float], None]  # takes the share of the work that is done


class Display:
    """Writes to standard error, or does nothing when it is not `shown`."""

    def __init__(self, shown: bool) -> None:
        self._console = None
        self._bars = True
        self._said: set[str] = set()
        if shown:
            from rich.console import Console

            self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)

    def say_once(self, message: str) -> None:
        if self._console and message not in self._said:
            self._said.add(message)
            self._console.print(message)

    def without_bars(self) -> "Display":
        """Return a display for work that is part of a larger one's bar."""
        inner = copy.copy(self)
        inner._bars = False
        return inner

    @contextmanager
    def bar(self, label: str) -> Iterator[Update]:
        """Yield a function that takes the share done."""
        if not (self._console and self._bars):
            yield lambda share: None
            return
        from rich import progress

        bar = progress.Progress(
            f"{label:<16}",
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=self._console,
        )
        with bar:
            task = bar.add_task(label, total=1)
            yield lambda share: bar.update(task, completed=share)
            bar.update(task, completed=1)
