"""A study's report. Its text and layout are in ``templates/study.html``."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from windloop.tools.loads.characteristic import RULES
from windloop.tools.results import digest, tables, variations
from windloop.tools.results.results import Results
from windloop.tools.scenarios.load_case import ENVELOPE, FAULTS, case_title

from . import plots
from .markup import write_page


def write_report(results: Results, path: Path | None = None) -> Path:
    """Write a study's HTML report to ``path``, by default ``report.html`` in its folder. It stays under 10 MB.

    Examples:
        >>> write_report(read_results("results"))  # doctest: +SKIP
    """
    return write_page(
        path or results.folder / "report.html",
        Path(__file__).with_name("templates") / "study.html",
        results=results,
        runs=results.runs,
        about=results.about,
        about_json=json.dumps(results.about, indent=1, default=str, ensure_ascii=False),
        cases=results.about.get("dlc"),
        keys=list(results.metrics),
        failures=_rows(results.failures),
        incidents=_rows(results.incidents),
        warned=[run for run in _rows(results.runs) if isinstance(run.get("warnings"), str) and run["warnings"]],
        listed=lambda numbers: ", ".join(f"{number:g}" for number in numbers),
        **dict(digest=digest, tables=tables, variations=variations, plots=plots),
        **dict(case_title=case_title, ENVELOPE=ENVELOPE, FAULTS=FAULTS, RULES=RULES),
    )


def _rows(runs: pd.DataFrame) -> list[dict[Any, Any]]:
    return runs.filter(["controller", "wind", "seed", "error", "incident", "warnings"]).to_dict("records")
