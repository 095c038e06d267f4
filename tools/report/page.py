"""A study's report. Its text and layout are in ``templates/study.html``."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.tools.loads.characteristic import RULES
from windloop.tools.results import digest, tables, variations
from windloop.tools.results.answer import answer
from windloop.tools.results.results import Results
from windloop.tools.scenarios.load_case import ENVELOPE, FAULTS, OPERATING, PARKED, case_title

from . import sheets
from .markup import write_page
from .side_files import SideFiles
from .text_tables import split_cell


def write_report(results: Results, path: StrPath | None = None) -> Path:
    """Write a study's HTML report to ``path``, by default ``report.html`` in its folder. It stays under 10 MB.

    The folder ``report_files`` beside it gets each plot as SVG and PDF, and each table as LaTeX and Markdown.

    Examples:
        >>> write_report(read_results("results").against("rosco"))  # doctest: +SKIP
    """
    if not path and results.folder.is_file():
        raise WindloopError(f"{results.folder}: a report cannot go into an archive. Name a folder for it with --out.")
    page = Path(path or results.folder / "report.html")
    files = SideFiles(page)
    write_page(
        page,
        Path(__file__).with_name("templates") / "study.html",
        results=results,
        answer=answer(results),
        files=files,
        runs=results.runs,
        about=results.about,
        about_json=json.dumps(results.about, indent=1, default=str, ensure_ascii=False),
        cases=results.about.get("dlc"),
        keys=list(results.metrics),
        failures=_rows(results.failures),
        incidents=_rows(results.incidents),
        warned=[run for run in _rows(results.runs) if isinstance(run.get("warnings"), str) and run["warnings"]],
        listed=lambda numbers: ", ".join(f"{number:g}" for number in numbers),
        **dict(digest=digest, tables=tables, variations=variations, sheets=sheets, split_cell=split_cell),
        **dict(case_title=case_title, ENVELOPE=ENVELOPE, OPERATING=OPERATING),
        **dict(FAULTS=FAULTS, PARKED=PARKED, RULES=RULES),
    )
    files.finish()
    return page


def _rows(runs: pd.DataFrame) -> list[dict[Any, Any]]:
    return runs.filter(["controller", "wind", "seed", "error", "incident", "warnings"]).to_dict("records")
