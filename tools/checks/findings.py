"""A finding about a deck, and the wording that all findings share."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from windloop.bridge import WindloopError
from windloop.openfast_cases.input_file import InputFile


@dataclass(frozen=True)
class Check:
    level: Literal["ok", "warning", "error"]
    message: str


def warning(file: InputFile, key: str, effect: str, fix: str) -> Check:
    """The case runs, but perhaps not as its user thinks."""
    return Check("warning", f"{file.where(key)}: {key} is {file.text(key)}, so {effect}. {fix}.")


def error(file: InputFile, key: str, effect: str, fix: str) -> Check:
    """The case would not run."""
    return Check("error", warning(file, key, effect, fix).message)


def report(checks: Iterable[Check]) -> None:
    """Raise the errors together, or else give the warnings."""
    checks = list(dict.fromkeys(checks))
    if errors := [check.message for check in checks if check.level == "error"]:
        raise WindloopError("\n".join(errors))
    for check in checks:
        warnings.warn(check.message, stacklevel=3)


@contextmanager
def warning_once() -> Iterator[None]:
    """Each controller of a study, and each turbine of a farm, finds the same things to say of a deck."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        for said in {str(said.message): said for said in caught}.values():
            warnings.warn_explicit(said.message, said.category, said.filename, said.lineno)


def mode(file: InputFile, key: str) -> int:
    """A switch that came with its feature, which is therefore off in the files of older versions."""
    return file.integer(key) if key in file else 0
