"""How results look in a Jupyter notebook."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from .digest import Part, digest, failure
from .markup import html_table
from .table import number

if TYPE_CHECKING:
    from windloop.tools.loads.output import Output
    from windloop.tools.results.results import Results
    from windloop.tools.tuning.outcome import Tuning


def results_html(results: "Results") -> str:
    return _html([failure(results), *digest(results), f"The files are in {results.folder}."])


def tuning_html(tuning: "Tuning") -> str:
    tables = (tuning.setting_table(), "Settings"), (tuning.figure_table(), tuning.conditions)
    return _html(["" if tuning.ok else f"Not met: {tuning.shortfall}", *tables, *tuning.verdict(), str(tuning.file)])


def output_html(output: "Output") -> str:
    data = output.data[:, 1:]
    figures = {"Mean": data.mean(0), "σ": data.std(0), "Minimum": data.min(0), "Maximum": data.max(0)}
    frame = pd.DataFrame(figures, output.names[1:]).map(lambda x: number(x) if abs(x) >= 0.01 else f"{x:.3g}")
    frame.insert(0, "Unit", output.units[1:])
    return _html([(frame, f"{output.path}, from {output.time[0]:g} to {output.time[-1]:g} s")])


def _html(parts: Iterable[Part]) -> str:
    return "".join(
        f"<p>{escape(part)}</p>" if isinstance(part, str) else f"<p><b>{escape(part[1])}</b></p>{html_table(part[0])}"
        for part in parts
        if part
    )
