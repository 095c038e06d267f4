"""A finding about a deck, and the wording that all findings share."""

from dataclasses import dataclass
from typing import Literal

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


def mode(file: InputFile, key: str) -> int:
    """A switch that came with its feature, which is therefore off in the files of older versions."""
    return file.integer(key) if key in file else 0
