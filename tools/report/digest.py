"""A study's main tables and remarks, as the command line prints them and as a notebook shows them."""

from collections.abc import Iterator

import pandas as pd

from windloop.tools.results.results import Results

from . import remarks, table

Part = str | tuple[pd.DataFrame, str]
"""A remark, or a table with its title."""


def digest(results: Results) -> Iterator[Part]:
    about, where = results.about, f"in {results.about['simulated_in']}"
    if cases := about.get("dlc"):
        if len(results.lifetime_runs) and not results.lifetime_left_out:
            yield table.lifetime_table(results, brief=True), f"{about['turbine']}, lifetime, {where}"
        elif winds := list(results.lifetime_runs["wind"].unique()):
            yield table.wind_table(results, winds, brief=True), f"{about['turbine']}, normal operation, {where}"
        for case, title in table.headline_cases(cases).items():
            if len(loads := table.extremes_table(results, case, brief=True)):
                if not loads.isin([table.TOO_LITTLE]).all(axis=None):
                    yield loads, f"{about['turbine']}, {title}, {where}"
                for note in table.extremes_notes(results, case):
                    yield f"{note}\n"
    for wind in () if cases else results.runs["wind"].unique():
        yield table.wind_table(results, wind, brief=True), f"{about['turbine']}, {table.wind_title(wind)}, {where}"
    seeded = results.runs[results.runs["wind_kind"].isin(["ntm", "etm"])]
    if len(results.controllers) > 1 and seeded["seed"].nunique() > 1:
        yield table.LEGEND
    yield from remarks.few_seeds(results)
    yield from remarks.above_rated(results)
    yield from about.get("notes", ())
    if len(incidents := results.incidents):
        yield (
            f"{len(incidents)} of {len(results.runs)} runs tripped, or did not start or stop; the report lists them. "
            f"{table.run_title(incidents.iloc[0].to_dict())}: {incidents['incident'].iloc[0]}"
        )


def failure(results: Results) -> str:
    """How many runs failed, and why the first did. Empty if none did."""
    if not len(failures := results.failures):
        return ""
    first = failures.iloc[0]
    return (
        f"{len(failures)} of {len(results.runs)} runs failed; the report lists them all. "
        f"{first['controller']} in {table.wind_title(first['wind'])}: {first['error']}"
    )
