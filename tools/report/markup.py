"""Rendering a template to an HTML file that needs nothing else, not even a script."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from windloop.bridge.files import write_atomic
from windloop.controllers.systems.display import environment


def write_page(path: Path, template: Path, **values: Any) -> Path:
    """The template extends ``page.html``."""
    templates = environment(template.parent, Path(__file__).with_name("templates"))
    templates.globals |= {"image": image, "within": _within, "size": _size}
    write_atomic(path, templates.get_template(template.name).render(values))
    return path


def image(figure: Figure, description: str) -> Markup:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120)
    return embedded(png.getvalue(), "png", description)


def embedded(picture: bytes, kind: str, description: str) -> Markup:
    encoded = base64.b64encode(picture).decode()
    return Markup('<img alt="{}" src="data:image/{};base64,{}">').format(description, kind, encoded)


def _size(text: str) -> float:
    return len(text.encode(errors="replace")) / 1e6


def _within(megabytes: float, items: Iterable[Any], rest: str, caller: Callable[[Any], Markup]) -> Markup:
    """A call block's body for each item, for as long as they fit, and then a line on where the ``rest`` is."""
    parts = []
    for part in map(caller, items):
        if (megabytes := megabytes - _size(part)) < 0:
            parts.append(Markup("<p>No more are shown, to keep this page small. {}</p>").format(rest))
            break
        parts.append(part)
    return Markup().join(parts)
