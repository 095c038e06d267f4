"""Text and tables as HTML, for a Jupyter notebook. Import it only to show something: no controller needs Jinja2."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined


def environment(*folders: Path) -> Environment:
    """For the templates in these folders, which may import ``display.html``. All text is escaped."""
    loader = FileSystemLoader([*folders, Path(__file__).parent])
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def html(*parts: str | tuple[Any, str] | Mapping[str, Any]) -> str:
    """Each part is a paragraph, a table with its title, or lists of names to fold away under their titles.

    A table is a DataFrame, or a list of rows with the heading first.
    """
    return environment().get_template("display.html").render(parts=parts)
