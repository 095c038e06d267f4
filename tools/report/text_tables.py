"""Tables as LaTeX and as Markdown, in which users' names stay text."""

import html
import re
from collections.abc import Iterable, Sequence

import pandas as pd

from windloop.tools.results.results import Results
from windloop.tools.results.tables import wind_table

# What pandas does not escape: signs that pdfLaTeX lacks or draws as others, and those that \\ would take for options.
_LATEX = {
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[*"},
    **{"σ": r"$\sigma$", "·": r"$\cdot$", "×": r"$\times$", "²": "$^2$", "³": "$^3$", "°": r"$^\circ$"},
}
_CELL = re.compile(r"([-\d.]+ \([^)]*\)),? ?(.*)", re.S)


def latex_table(
    results: Results, figures: Sequence[str] | None = None, winds: Iterable[float | str] | None = None
) -> str:
    """A ``tabular`` for the package booktabs: pooled figures, with their changes from the baseline and 95 % intervals.

    ``figures`` are columns of ``summary.csv``, by default the main ones. ``winds`` are by default all those of normal
    operation.

    Examples:
        >>> Path("loads.tex").write_text(latex_table(results, ["blade_del_knm"], [16, 20]), "utf-8")  # doctest: +SKIP
    """
    return to_latex(_chosen(results, figures, winds))


def markdown_table(
    results: Results, figures: Sequence[str] | None = None, winds: Iterable[float | str] | None = None
) -> str:
    """The table of ``latex_table``, in Markdown.

    Examples:
        >>> print(markdown_table(results.against("rosco")))  # doctest: +SKIP
    """
    return to_markdown(_chosen(results, figures, winds))


def _chosen(results: Results, figures: Sequence[str] | None, winds: Iterable[float | str] | None) -> pd.DataFrame:
    metrics = [results.metric(key) for key in figures or ()]
    table = wind_table(results, results.wind_names(winds), [metric.key for metric in metrics])
    return table.filter([metric.title for metric in metrics], axis=0) if metrics else table


def split_cell(cell: object) -> tuple[str, str]:
    """A figure with its change, and what follows them, such as the interval. Each gets a line."""
    match = _CELL.fullmatch(str(cell))
    return (match[1], match[2]) if match else (str(cell), "")


def _one_line(text: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(text))


def to_latex(table: pd.DataFrame) -> str:
    def label(escaped: str) -> str:
        return re.sub("-(?=-)", "-{}", escaped.translate(str.maketrans(_LATEX)))

    def cell(escaped: str) -> str:
        figure, remark = (re.sub(r"(?<![\w-])-(?=\d)", "$-$", label(part)) for part in split_cell(escaped))
        return (
            rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{figure}\\ \footnotesize {remark}\end{{tabular}}"
            if remark
            else figure
        )

    texts = table.map(_one_line).rename(index=_one_line, columns=_one_line).rename_axis(index=None, columns=None)
    styler = texts.style.format(cell, escape="latex")  # type: ignore[arg-type]
    for axis in 0, 1:
        styler.format_index(label, axis=axis, escape="latex")  # type: ignore[arg-type]
    return styler.to_latex(column_format="l" + "r" * len(table.columns), hrules=True)


def to_markdown(table: pd.DataFrame) -> str:
    def escaped(text: object) -> str:
        # A bracket begins a link only if another follows, so an interval stays readable.
        marked = re.sub(r"[\\`*_|]|(?<=\])[(\[]", r"\\\g<0>", html.escape(_one_line(text), quote=False))
        return marked.replace("~", "&#126;").replace("$", "&#36;")

    rows = [[escaped(text) for text in row] for row in (["", *table.columns], *table.itertuples())]
    rows.insert(1, ["---", *["--:"] * len(table.columns)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
