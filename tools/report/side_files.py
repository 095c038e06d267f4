"""The folder beside a report, which has each plot as SVG and PDF, and each table as LaTeX and Markdown."""

import io
import re
from pathlib import Path

import pandas as pd
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from windloop.bridge.files import write_atomic

from .markup import embedded, image
from .text_tables import to_latex, to_markdown

_LIST = ".written"
_LARGEST_SVG = 400_000  # bytes, above which the page is smaller with a bitmap
# With a fixed salt and no date, the same results give the same files.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class SideFiles:
    """``plot`` and ``table`` save one, and return what the page shows for it."""

    def __init__(self, page: Path) -> None:
        self._folder = page.with_name(f"{page.stem}_files")
        self._written: list[str] = []

    def plot(self, figure: Figure, name: str, description: str) -> Markup:
        # Each save would otherwise lay the figure out again, and draw it twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        files = {}
        for kind, metadata in _UNDATED.items():
            with rc_context({"svg.hashsalt": "windloop"}), io.BytesIO() as file:
                figure.savefig(file, format=kind, metadata=metadata)
                files[kind] = file.getvalue()
        small = len(files["svg"]) <= _LARGEST_SVG
        shown = embedded(files["svg"], "svg+xml", description) if small else image(figure, description)
        return shown + self._save(name, files)

    def table(self, table: pd.DataFrame, name: str) -> Markup:
        if table.empty:
            return Markup()
        return self._save(name, {"tex": to_latex(table).encode(), "md": to_markdown(table).encode()})

    def _save(self, name: str, files: dict[str, bytes]) -> Markup:
        stem = first = re.sub(r"[^a-z0-9_]+", "-", name.lower().replace(".", "_"))[:80].strip("-")
        count = 1
        while any(f"{stem}.{kind}" in self._written for kind in files):
            stem = f"{first}-{(count := count + 1)}"
        for kind, content in files.items():
            write_atomic(self._folder / f"{stem}.{kind}", content)
            self._written.append(f"{stem}.{kind}")
        return Markup('<p class="files">{}/{}.{}</p>').format(self._folder.name, stem, " and .".join(files))

    def finish(self) -> None:
        """Remove what only an earlier report wrote, which a paper could take for this one's. A user's files stay."""
        listing = self._folder / _LIST
        stale = set(listing.read_text(errors="replace").split() if listing.is_file() else ()) - set(self._written)
        for path in self._folder.glob("*"):
            if path.name in stale:
                path.unlink()
        write_atomic(listing, "\n".join(self._written))
