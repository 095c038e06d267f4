"""The parent's end of the link: a simulator's process, its messages, and what it prints between them."""

import pickle
import subprocess
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from windloop.tools.process import start_program
from windloop.tools.study.simulators import PROGRESS

from .link import BUFFER, MARK


class Child:
    """One process at a time."""

    def __init__(self) -> None:
        self._process: Any = None
        self.said = deque[str](maxlen=1000)

    @property
    def alive(self) -> bool:
        return bool(self._process) and self._process.poll() is None

    def start(self, command: Sequence[str], folder: Path) -> None:
        self.kill()
        self._process = start_program(command, folder, subprocess.PIPE, stepped=True)
        self._down = self._process.stdin.buffer
        self._up = open(self._process.stdout.fileno(), "rb", BUFFER, closefd=False)  # noqa: SIM115

    def send(self, message: object) -> None:
        content = pickle.dumps(message)
        try:
            self._down.write(content)
            self._down.flush()
        except OSError:
            pass  # it has ended, and its output says why

    def receive(self) -> Any:
        """The next message or, if the process ends first, its exit code."""
        while (line := self._up.readline()) != MARK:
            text = line.removesuffix(MARK).decode(errors="replace")
            self.said.extend(x.rstrip() for x in text.splitlines() if x.strip() and not PROGRESS.search(x))
            if not line:
                return self._process.wait()
            if line.endswith(MARK):
                break
        try:
            return pickle.load(self._up)
        except (EOFError, pickle.UnpicklingError):  # it was killed as it wrote
            return self._process.wait()

    def kill(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()
            with suppress(OSError), process:  # which closes its pipes
                pass
