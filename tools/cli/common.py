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
from windloop.tools.typed import parse_number, parse_seeds, parse_whole

if TYPE_CHECKING:
    import pandas as pd

_PARSERS: dict[Any, Any] = {float: parse_number, float | None: parse_number, int: parse_whole, int | None: parse_whole}


class _App(typer.Typer):
    def command(self, *args: Any, **options: Any) -> Callable[[Any], Any]:
        """Gives every command's numbers the one reader."""
        register = super().command(*args, **options)

        def typed(function: Any) -> Any:
            for name, hint in function.__annotations__.items():
                if get_origin(hint) is Annotated and (parse := _PARSERS.get(get_args(hint)[0])):
                    option = get_args(hint)[1]
                    option.parser = partial(_parse, parse, f"--{name.replace('_', '-')}")
                    option.metavar = option.metavar or "N"
            return register(function)

        return typed


def _parse(parse: Callable[[str, str], float], flag: str, value: Any) -> Any:
    return parse(value, flag) if isinstance(value, str) else value


app = _App(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

CONTROLLER_HELP = "A name such as pi or rosco, file.py:Class, package.module:Class, a DISCON library, or tuned.toml."
WIND_HELP = "turbulence at a mean speed (12), etm:12, steady:12, eog:12, step:10:14, staircase:6:17, or a wind file"
Case = Annotated[Path | None, typer.Argument(help="The .fst file. Default: the bundled NREL 5-MW.", show_default=False)]
Controller = Annotated[str, typer.Option("--controller", "-c", help=CONTROLLER_HELP)]
Out = Annotated[Path, typer.Option(help="The folder to write.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the controller.")]
TurbineFile = Annotated[Path | None, typer.Option(help="Ratings and limits. Default: turbine.toml beside the deck.")]
ModelFile = Annotated[Path | None, typer.Option(help="A linear model file, for controllers that use one.")]
Openfast = Annotated[Path | None, typer.Option(help="The OpenFAST executable. Default: openfast on PATH.")]
Simulator = Annotated[str | None, typer.Option(help="openfast, builtin, or auto (default): OpenFAST if it is found.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int | None, typer.Option(help="Just this seed, in place of --seeds.")]
Jobs = Annotated[int | None, typer.Option(help="Runs at a time. Default: one a core.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"windloop {metadata.version('windloop')}")
        raise typer.Exit


@app.callback()
def _windloop(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Python controllers, MPC included, in stock OpenFAST."""


def not_none(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def chosen_seeds(seed: int | None, seeds: str | None) -> int | list[int] | None:
    if seed is None:
        return None if seeds is None else parse_seeds(seeds)
    if seeds is not None:
        raise WindloopError("--seed names one seed, and --seeds a count or a list. Give one of the two.")
    return [seed]


def print_table(frame: "pd.DataFrame", title: str) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 1000)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column(str(frame.index.name or ""))
    for name in frame.columns:
        table.add_column(str(name), justify="right", overflow="fold")
    for row in frame.itertuples():
        table.add_row(*map(str, row))
    console.print(title, table, "", sep="\n")
