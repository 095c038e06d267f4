"""What the plots share: each controller's colour, users' names as text, and quiet axes."""

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from windloop.tools.results.results import Results

_COLOURS = [
    "#777777",
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#8c510a",
    "#8073ac",
    "#a6c84c",
]


def colour(results: Results, controller: str) -> str:
    names = results.controllers
    index = names.index(controller)
    if index and len(names) > len(_COLOURS):
        return to_hex(colormaps["turbo"](index / len(names)))
    return _COLOURS[index]


def plain(text: str) -> str:
    """Matplotlib would read mathematics between dollars, and leave a name that starts with _ out of a legend."""
    text = "".join(character if character.isprintable() else " " for character in text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def tidy(axes: list[Axes]) -> list[Axes]:
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
        ax.set_axisbelow(True)
    return axes
