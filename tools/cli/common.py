"""The application, and the options and output that its commands share."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from windloop.bridge import WindloopError
from windloop.tools.typed import parse_number, parse_seeds, parse_settings, parse_whole

if TYPE_CHECKING:
    import pandas as pd

_PARSERS: dict[Any, Any] = {float: parse_number, float | None: parse_number, int: parse_whole, int | None: parse_whole}
_LISTS: dict[str, Any] = {"settings": parse_settings, "seeds": parse_seeds, "confirm_seeds": parse_seeds}


class _App(typer.Typer):
    def command(self, *args: Any, **options: Any) -> Callable[[Any], Any]:
        """Gives every command's numbers the one reader."""
        register = super().command(*args, **options)

        def typed(function: Any) -> Any:
            for name, hint in function.__annotations__.items():
                if get_origin(hint) is Annotated and (parse := _PARSERS.get(get_args(hint)[0])):
                    option = get_args(hint)[1]
                    option.parser = partial(parse, what=f"--{name.replace('_', '-')}")
                    option.metavar = option.metavar or "N"
            return register(function)

        return typed


app = _App(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

TurbineFile = Annotated[Path | None, typer.Option(help="Ratings and limits. Default: turbine.toml beside the deck.")]
# As text, since a Path would drop the ./ that tells a file here from a program on PATH.
Openfast = Annotated[
    str | None, typer.Option(metavar="PATH", help="The OpenFAST executable. Default: the one on PATH.")
]
Sensors = Annotated[
    str | None, typer.Option(metavar="ideal|field|FILE.toml", help="What the controller measures with. Default: ideal.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Jobs = Annotated[int | None, typer.Option(help="Runs at a time. Default: one a core, or 8 in a queue.")]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="slurm|pbs|ADDRESS",
        help="A queue to run in, as in slurm:queue=NAME,account=NAME,walltime=2:00:00, or a Dask scheduler.",
    ),
]


def _version(asked: bool) -> None:
    if asked:
        print(f"windloop {metadata.version('windloop')}")
        raise typer.Exit


@app.callback()
def _windloop(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Python controllers, MPC included, in stock OpenFAST."""


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """From a command's ``locals()``: the flags that were given, as keywords of the function that it calls."""
    keywords = {name: value for name, value in flags.items() if not (value is None or value is False or value == [])}
    keywords |= {name: parse(keywords[name]) for name, parse in _LISTS.items() if name in keywords}
    if "seeds" in flags and "seed" in keywords:
        if "seeds" in keywords:
            raise WindloopError("--seed names one seed, and --seeds a count or a list. Give one of the two.")
        keywords["seeds"] = [keywords.pop("seed")]
    return keywords


def print_table(frame: "pd.DataFrame", title: str) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 1000)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column(str(frame.index.name or ""))
    for name in frame.columns:
        table.add_column(str(name), justify="right", overflow="fold")
    for row in frame.itertuples():
        table.add_row(*map(str, row))
    console.print(title, table, "", sep="\n")
