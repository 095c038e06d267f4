"""Whether a file is whole. The table's changes to a damaged one would only bury the fault."""

import re
from itertools import pairwise

from windloop.bridge import WindloopError
from windloop.openfast_cases.layouts import LIST_KEY, normal
from windloop.openfast_cases.values import to_flag

from .draft import Draft
from .rows import Module

_TEXT_KEY = re.compile(r".*(?:file|name|fmt|level).*")


def check_whole(file: Draft, module: Module) -> None:
    file.check_includes()
    keys = file.expected_keys()
    _check_values(file, module, keys)
    if module.oldest and module.oldest not in file:
        raise WindloopError(
            f"{file.place(max(len(file.lines) - 1, 0))}: the file has no {module.oldest} up to this last line. It is "
            f"older than OpenFAST v3.5, the first that windloop can upgrade, or is cut short, or not {module.name}'s."
        )
    _check_values(file, module, module.needs.split())
    module.check(file)
    if module.headed:
        _check_spacing(file, keys, set(file.rows_of(module.headed.split())))
    for count in {"NBlInpSt", "NTwInpSt", "NumBlNds"}.intersection(keys):
        file.table(count)


def _check_values(file: Draft, module: Module, keys: list[str]) -> None:
    for before, key in pairwise(["", *keys]):
        if key not in file:
            place = file.place(min(file.row(before) + 1, len(file.lines) - 1) if before else 0)
            name = key.partition("|")[0]
            raise WindloopError(f"{place}: expected {module.name}'s {name} here, as a value, plain spaces and the key.")
        text = file.text(key)
        plain = not (_TEXT_KEY.fullmatch(normal(key)) or LIST_KEY.fullmatch(normal(key)))
        if plain and text.lower() != "default" and to_flag(text) is None:
            file.number(key)


def _check_spacing(file: Draft, keys: list[str], headed: set[int]) -> None:
    """OpenFAST counts the lines of these files, headings and all."""
    expected = 3
    for key in keys:
        row = file.row(key)
        if row != (expected := expected + (row in headed)) and not (key == "SumPrint" and "NRotors" in file):
            fault = "A line above it is too many" if row > expected else "A heading above it is missing"
            raise WindloopError(f"{file.place(row)}: OpenFAST reads {key} from line {expected + 1}. {fault}. Fix it.")
        expected = row + 1
