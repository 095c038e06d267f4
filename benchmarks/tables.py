"""The tables of docs/results.md, and a plot, from a finished benchmark study.

windloop compare openfast_cases/benchmark.toml --out results && python benchmarks/tables.py results
"""

import sys

from windloop.tools import Results, read_results
from windloop.tools.report import sheets
from windloop.tools.results.figures import BY_KEY

HEADLINE = [key for key, metric in BY_KEY.items() if metric.headline]

AS_MEASURED = {"max_speed_rpm": ".1f", "pitch_travel_deg_s": ".2f"}


def table(results: Results, winds: list[str]) -> str:
    """The baseline as measured, and the others as ratios to it. Top speed and travel are always as measured."""
    pooled, ratios = results.pooled(winds), results.ratios(winds)
    rows = [["", *(BY_KEY[key].label for key in HEADLINE)], ["---"] * (len(HEADLINE) + 1)]
    for name in results.controllers:
        cells = []
        for key in HEADLINE:
            value = pooled.loc[name, key]
            if key in AS_MEASURED:
                cells.append(format(value, AS_MEASURED[key]))
            elif name == results.baseline:
                cells.append(format(value, ".0f" if value > 10 else ".2f"))
            else:
                cells.append(format(ratios.loc[name, key], ".3f" if key == "power_kw" else ".2f"))
        rows.append([f"`{name}`", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    study = read_results(sys.argv[1])
    for title, speeds in ("16 and 20 m/s", ["16", "20"]), ("12 m/s", ["12"]), ("8 m/s", ["8"]):
        print(f"### {title}\n\n{table(study, speeds)}\n")
    sheets.ratios(study, ["16", "20"]).savefig(study.folder / "benchmark.png", dpi=110)
