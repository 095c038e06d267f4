"""What an optimizer's constraints did in a run, from the controller's log, and pooled over a study's runs."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windloop.controllers.mpc.activity import slack_unit

COLUMNS = ["active_pct", "slack_pct", "slack_mean", "slack_max", "unit"]
_LOGGED = re.compile("time|solver_status|fallback|saved_solve|(active|slack)_.+")


def constraint_figures(path: Path, skip: float, *more: Path) -> dict[str, Any]:
    """Over the successful solves from the time ``skip`` on. The saved solves are those of the whole run.

    ``more`` are the logs of further rotors' controllers.
    """
    read = partial(pd.read_csv, usecols=lambda name: bool(_LOGGED.fullmatch(name)), low_memory=False)
    log = pd.concat(map(read, (path, *more)), ignore_index=True)
    if "solver_status" not in log or "fallback" not in log:
        return {}
    figures: dict[str, Any] = {}
    if "saved_solve" in log:
        figures["saved_solves"] = "; ".join(map(str, log["saved_solve"].dropna()))
    solved = log[log["solver_status"].notna() & (log["fallback"] == 0) & (log["time"] >= skip)]
    if solved.empty:
        return figures
    figures["solves"] = len(solved)
    for name, values in solved.select_dtypes("number").fillna(0).items():
        # A controller's own signal, such as active_power, is no constraint.
        if str(name).startswith("active_") and log[name].dropna().isin([0, 1]).all():
            figures[f"{name}_pct"] = 100 * float(values.mean())
        elif str(name).startswith("slack_"):
            used = values[values > 0]
            figures |= {
                f"{name}_pct": 100 * len(used) / len(values),
                f"{name}_mean": float(used.mean()) if len(used) else 0.0,
                f"{name}_max": float(values.max()),
                f"{name}_unit": slack_unit(str(name).removeprefix("slack_")),
            }
    return figures


def pooled_constraints(runs: pd.DataFrame) -> pd.DataFrame:
    """Every solve has the same weight. A controller with a failed run has no figures, as everywhere."""
    names = dict.fromkeys(match[1] for key in runs if (match := re.fullmatch("(?:active|slack)_(.+)_pct", str(key))))
    rows = []
    for controller, own in runs.groupby("controller", sort=False):
        if "solves" not in own or (own["status"] != "ok").any():
            continue
        for name in names:
            keys = [f"active_{name}_pct", *(f"slack_{name}_{kind}" for kind in ("pct", "mean", "max", "unit"))]
            active, share, mean, most, unit = (column for _, column in own.reindex(columns=keys).items())
            if active.isna().all() and share.isna().all():
                continue
            solves, using = own["solves"].sum(), share * own["solves"] / 100
            row = [(active * own["solves"]).sum(min_count=1) / solves, np.nan, np.nan, np.nan, ""]
            if share.notna().any():
                average = (mean * using).sum() / using.sum() if using.sum() else 0.0
                row[1:] = 100 * using.sum() / solves, average, most.max(), unit.dropna().iloc[0]
            rows.append([controller, name, *row])
    return pd.DataFrame(rows, columns=["controller", "constraint", *COLUMNS]).set_index(["controller", "constraint"])
