"""Progress on standard error: bars on a terminal, and a line for each finished task elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


class Bars(Progress):
    def __init__(self, show: bool) -> None:
        console = Console(stderr=True, quiet=not show, markup=False, highlight=False, soft_wrap=True)
        name = TextColumn("{task.description}", markup=False)
        columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        super().__init__(*columns, console=console, transient=True, disable=not (show and console.is_terminal))

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Callable[[float], None]]:
        """Yields the function to call with how much is done."""
        task = self.add_task(description, total=total)
        try:
            yield lambda done: self.update(task, completed=done)
        finally:
            self.remove_task(task)

    def say(self, line: str) -> None:
        self.console.print(line)
