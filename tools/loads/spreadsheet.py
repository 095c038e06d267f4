"""Tables as CSV files that are safe to open in a spreadsheet."""

from typing import Any

import pandas as pd


def spreadsheet_csv(table: pd.DataFrame) -> str:
    return table.map(_as_text).to_csv(index=False, float_format="%.8g")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell
