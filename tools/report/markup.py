"""The pieces of an HTML file that needs nothing else, not even a script."""

import base64
import io
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from windloop.bridge.files import write_atomic

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; }
body { max-width: 1000px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
img { width: 100% } div.table { overflow-x: auto } p, h1, summary { overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6em 0 }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #eee; white-space: nowrap }
tbody th { text-align: left; font-weight: normal }
summary { cursor: pointer; font-weight: 600; margin: .5em 0 }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f6f6f6; padding: .6em }
.failed { border-left: 4px solid #c00; padding-left: 1em }
"""


def write_page(path: Path, title: str, parts: Iterable[str]) -> Path:
    title, body = escape(title), "\n".join(parts)
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    page = f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n'
    write_atomic(path, f"{page}<body><h1>{title}</h1>\n{body}\n</body></html>\n")
    return path


def html_image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'


def html_table(frame: pd.DataFrame) -> str:
    head = "".join(f"<th>{escape(str(name))}</th>" for name in ("", *frame.columns))
    rows = (
        f"<tr><th>{escape(str(label))}</th>{''.join(f'<td>{escape(str(cell))}</td>' for cell in cells)}</tr>"
        for label, *cells in frame.itertuples()
    )
    return f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table></div>'


def within(room: float, parts: Iterable[str], rest: str) -> Iterator[str]:
    """The parts for as long as they fit in ``room`` bytes, and then a line on where the ``rest`` is."""
    for part in parts:
        if (room := room - len(part.encode(errors="replace"))) < 0:
            yield f"<p>No more are shown, to keep this page small. {rest}</p>"
            return
        yield part
