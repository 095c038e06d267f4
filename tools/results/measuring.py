"""Taking a run's figures from its output."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.outputs import Channel, Wanted
from windloop.tools.cases.run_deck import Prepared
from windloop.tools.checks.modules import BEAMDYN
from windloop.tools.loads.checks import spike
from windloop.tools.loads.offshore import Support
from windloop.tools.loads.output import Output
from windloop.tools.loads.rotors import as_one_turbine, each_rotor
from windloop.tools.loads.tower_axes import along_wind, mean_direction, with_partner
from windloop.tools.loads.tower_base import on_a_stub

from .figures import Metric, channel_metrics, offshore_keys, study_metrics
from .signals import Run, of_blades


def figure_channels(deck: Deck, support: Support | None = None) -> Iterator[Channel]:
    """What the deck has to write for its figures."""
    metrics = study_metrics(len(deck.rotors), offshore_keys(support)).values()
    for pattern, file in dict.fromkeys(need for metric in metrics for need in metric.signal.needs.items()):
        if file != "BDBldFile(1)" or deck.fst.integer("CompElast") == BEAMDYN:
            for name in of_blades(pattern, deck.elastodyn.integer("NumBl")):
                yield from (Channel(each, file, each) for each in with_partner(name))


def run_figures(output: Output, prepared: Prepared, rate_limit_deg: float, wanted: Wanted) -> dict[str, Any]:
    """With fore-aft along the wind. ``fore_aft_deg`` is that direction in the tower's axes."""
    if unphysical := spike(output):
        raise WindloopError(f"{output.path}: {unphysical}")
    wind = mean_direction(output) if prepared.direction is None else prepared.direction
    direction = round(wind - prepared.platform_yaw, 2) + 0.0  # and never -0.0
    turbine, offshore = as_one_turbine(output), {}
    if support := wanted.support:
        offshore = {name: [x] for name, x in support.series(turbine, direction, prepared.platform_yaw).items()}
        offshore["Fairleads"] = [1e-3 * turbine[name] for name in support.fairleads]
    whole = Run(along_wind(turbine, direction), rate_limit_deg, prepared.gauge, on_a_stub(output), offshore)
    outputs = each_rotor(output)
    rotors = [replace(whole, output=along_wind(own, direction)) for own in outputs] if len(outputs) > 1 else []

    def measure(metric: Metric, direction_deg: float = 0.0) -> float:
        if metric.rotor:
            return metric.of(rotors[metric.rotor - 1], direction_deg)
        if not rotors or metric.scope == "turbine" or (metric.scope == "tower" and whole.on_a_stub):
            return metric.of(whole, direction_deg)
        return metric.pool([metric.of(rotor, direction_deg) for rotor in rotors])

    figures: dict[str, Any] = {}
    for key, metric in study_metrics(len(outputs), offshore_keys(support), gauges=wanted.gauges).items():
        rose = {column: measure(metric, toward) for column, toward in metric.rose.items()}
        figures |= {key: max(rose.values()) if rose else measure(metric), **rose}
    figures["fore_aft_deg"] = direction
    as_written = replace(whole, output=output)
    for name, m in wanted.slopes:
        if name in output:
            figures |= {metric.key: metric.of(as_written) for metric in channel_metrics(name, m)}
            figures[f"{name}_unit"] = output.unit(name)
    return figures
