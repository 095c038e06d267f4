"""What a reader must be told once, beside a study's tables."""

from collections.abc import Iterator

from windloop.tools.loads.intervals import TOO_FEW
from windloop.tools.results.figures import MEAN_SPEED, POWER
from windloop.tools.results.results import Results
from windloop.tools.wind.transients import DURATIONS

from .table import wind_title

_OVER = 0.005  # of a rating


def above_rated(results: Results) -> Iterator[str]:
    """Such a controller would otherwise seem to gain energy."""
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
                more = f", and is above it in {len(over) - 1} more of the winds" if len(over) > 1 else ""
                yield (
                    f"{controller}: the mean {name} is {100 * (over.max() / rated - 1):.1f} % above the rated "
                    f"{rated:.5g} {unit} in {wind_title(str(over.idxmax()))}{more}."
                )


def few_seeds(results: Results) -> Iterator[str]:
    seeds = results.runs[results.runs["wind_kind"].isin(["ntm", "etm"])].groupby("wind")["seed"].nunique()
    tables = [results.extremes(), *(results.intervals([wind]) for wind in seeds.index[seeds < 3])]
    if any((table["verdict"] == TOO_FEW).any() for table in tables):
        yield f"There are {TOO_FEW} to tell a change from noise, unless it has an interval that leaves out zero."
