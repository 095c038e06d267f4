"""The MPCs' defaults on a floater. Those above rated wind are from benchmarks/linear_tuning.py, on the IEA 15-MW."""

from typing import Any

_BOTH: dict[str, Any] = {
    "knots": (1, 3, 6, 10, 16, 26, 40, 70, 110, 160),  # a quarter of the tilt's period, to keep its limit in sight
}
COLLECTIVE = _BOTH | {}
INDIVIDUAL = _BOTH | {"expect_gusts": False}
