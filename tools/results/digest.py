"""A study's main tables and remarks, as the command line prints them and as a notebook shows them."""

from collections.abc import Iterator

import pandas as pd

from windloop.tools.loads.intervals import TOO_FEW
from windloop.tools.scenarios.load_case import PARKED
from windloop.tools.wind.conditions import SEEDED
from windloop.tools.wind.transients import DURATIONS

from . import tables
from .figures import MEAN_SPEED, POWER
from .pooling import PooledRuns
from .variations import worst_table

_OVER = 0.005  # of a rating
Part = str | tuple[pd.DataFrame, str]
"""A remark, or a table with its title."""


def digest(results: PooledRuns) -> Iterator[Part]:
    about, where = results.about, f"in {results.about['simulated_in']}"
    if cases := about.get("dlc"):
        if len(results.lifetime_runs) and not results.lifetime_left_out:
            yield tables.lifetime_table(results, brief=True), f"{about['turbine']}, lifetime, {where}"
            for note in results.life().notes:
                yield f"{note}\n"
        elif winds := list(results.lifetime_runs["wind"].unique()):
            yield tables.wind_table(results, winds, brief=True), f"{about['turbine']}, normal operation, {where}"
        for case, title in tables.headline_cases(cases).items():
            if len(loads := tables.extremes_table(results, case, brief=True)):
                if not loads.isin([tables.TOO_LITTLE]).all(axis=None):
                    yield loads, f"{about['turbine']}, {title}, {where}"
                for note in tables.extremes_notes(results, case):
                    yield f"{note}\n"
    for wind in () if cases else results.nominal_runs["wind"].unique():
        title = f"{about['turbine']}, {tables.wind_title(wind)}"
        yield tables.wind_table(results, wind, brief=True), f"{title}, {where}"
        if "variations" in about:
            yield worst_table(results, wind), f"{title}: the worst variation, and its change from the nominal turbine"
    seeded = results.runs[results.runs["wind_kind"].isin(SEEDED)]
    if len(results.controllers) > 1 and seeded["seed"].nunique() > 1:
        yield tables.LEGEND
    yield from few_seeds(results)
    yield from above_rated(results)
    yield from about.get("notes", ())
    if len(incidents := results.incidents):
        yield (
            f"{len(incidents)} of {len(results.runs)} runs tripped, or did not start or stop; the report lists them. "
            f"{tables.run_title(incidents.iloc[0].to_dict())}: {incidents['incident'].iloc[0]}"
        )


def failure(results: PooledRuns) -> str:
    """How many runs failed, and why the first did. Empty if none did."""
    if not len(failures := results.failures):
        return ""
    first = failures.iloc[0]
    return (
        f"{len(failures)} of {len(results.runs)} runs failed; the report lists them all. "
        f"{first['controller']} in {tables.wind_title(first['wind'])}: {first['error']}"
    )


def over_ratings(results: PooledRuns) -> Iterator[tuple[str, str, str, float, pd.Series]]:
    """A controller, a quantity, its unit and rating, and its means in the winds where they are above that."""
    about, runs, means = results.about, results.runs, results.by_wind()
    # The mean over a gust or a fault says nothing of the set-point.
    passing = runs["wind_kind"].isin([*DURATIONS, "step"]) | (runs["event"] != "" if "event" in runs else False)
    means = means.drop(runs["wind"][passing].unique(), level="wind")
    ratings = {
        POWER.key: ("power", "kW", about.get("rated_power_kw")),
        MEAN_SPEED.key: ("speed", "rpm", about.get("rated_speed_rpm")),
    }
    for controller, own in means.groupby("controller", sort=False):
        for key, (name, unit, rated) in ratings.items():
            if rated and len(over := own[key][own[key] > (1 + _OVER) * rated].droplevel("controller")):
                yield str(controller), name, unit, rated, over


def above_rated(results: PooledRuns) -> Iterator[str]:
    """Such a controller would otherwise seem to gain energy."""
    for controller, name, unit, rated, over in over_ratings(results):
        more = f", and is above it in {len(over) - 1} more of the winds" if len(over) > 1 else ""
        yield (
            f"{controller}: the mean {name} is {100 * (over.max() / rated - 1):.1f} % above the rated "
            f"{rated:.5g} {unit} in {tables.wind_title(str(over.idxmax()))}{more}."
        )


def few_seeds(results: PooledRuns) -> Iterator[str]:
    runs = results.nominal_runs
    if cases := results.about.get("dlc"):
        runs = runs[runs["dlc"].isin([name for name, case in cases.items() if case["start"] not in PARKED])]
    seeds = runs[runs["wind_kind"].isin(SEEDED)].groupby("wind")["seed"].nunique()
    ratios = [results.extremes(), *(results.intervals([wind]) for wind in seeds.index[seeds < 3])]
    if any(tables.single_seed(ratio) for table in ratios for ratio in table.itertuples()):
        yield (
            f"There are {TOO_FEW} to tell whether a change without an interval is noise. "
            "With 3 of each wind, the tables say so, or how many more it takes."
        )
