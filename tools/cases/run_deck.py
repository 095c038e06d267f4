"""Editing a wired deck for one run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import RPM
from windloop.controllers.turbine.turbine import OperatingPoint, Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.checks.modules import BEAMDYN
from windloop.tools.checks.switches import STOP_TIMERS, means_never
from windloop.tools.loads import extremes
from windloop.tools.wind.reach import resting_yaw

from .clearance import MOST_GAUGES, add_tip_gauge, passage
from .outputs import Edits, apply_edits, files_of

_COARSEST, _FINE = 0.05, 0.025  # s between outputs; at 0.05 a 2-Hz shaft mode loses under 2 % of its range
_GAUGE_HEIGHT, _NEAR = 0.725, 0.05  # of the tower's height
_UNIFORM = 2  # WindType


@dataclass(frozen=True)
class Prepared:
    """What the figures need to know of the deck. Angles are in degrees from the ground's x axis, toward y."""

    gauge: int | None
    """The number of the tower gauge at 72 %, if there was room and a node for it."""
    direction: float | None
    """A full field's, about which its turbulence wanders. None for a uniform wind, whose file may turn it."""
    platform_yaw: float


def prepare(
    deck: Deck,
    seconds: float,
    starts: Sequence[OperatingPoint | None] = (),
    edits: Edits | None = None,
    *,
    load_case: bool = False,
) -> Prepared:
    """For a deck whose wind is set. That of a ``load_case`` also writes the channels of the extreme loads."""
    rotors = deck.rotors
    for rotor in rotors:
        set_duration(rotor, seconds)
    for rotor, point in zip(rotors, starts, strict=False):
        if point:
            set_start(rotor, point)
    apply_edits(deck, edits or {})
    for rotor in rotors:
        _set_outputs(rotor, load_case)
    gauges = {_add_gauge(rotor) for rotor in rotors}
    # PropagationDir is positive the other way round from yaw.
    direction = None if deck.inflow.integer("WindType") == _UNIFORM else -deck.inflow.number("PropagationDir")
    gauge = gauges.pop() if len(gauges) == 1 else None
    return Prepared(gauge, direction, deck.elastodyn.number("PtfmYaw"))


def step_edits(deck: Deck, time_step: float | None, output_step: float | None) -> Edits:
    """For a study that gives its own DT, or the time between outputs."""
    edits = {"DT": time_step, "DT_Out": time_step} if time_step else {}
    if output_step:
        dt, source = time_step or deck.fst.number("DT"), "time_steps" if time_step else deck.fst.where("DT")
        if output_step > max(_COARSEST, dt) or not is_multiple(output_step, dt):
            raise WindloopError(
                f"output_step is {output_step:g} s. Give a multiple of DT ({dt:g} s in {source}), and at most "
                f"{max(_COARSEST, dt):g} s, beyond which the loads would lose their peaks."
            )
        edits["DT_Out"] = output_step
    return {"fst": edits} if edits else {}


def is_multiple(time: float, step: float) -> bool:
    return time > step / 2 and abs(math.remainder(time / step, 1)) <= 1e-6


def set_duration(deck: Deck, seconds: float) -> None:
    deck.fst.set("TMax", seconds)
    deck.fst.set("SttsTime", 5)
    for key in STOP_TIMERS:
        if key in deck.servodyn and (time := deck.servodyn.number(key)) <= seconds and means_never(time):
            deck.servodyn.set(key, 2 * seconds)


def set_start(deck: Deck, point: OperatingPoint) -> None:
    deck.elastodyn.set("RotSpeed", round(point.rotor_speed / RPM, 4))
    for k in (1, 2, 3):
        deck.elastodyn.set(f"BlPitch({k})", round(math.degrees(point.pitch), 4))


def _set_outputs(deck: Deck, with_extremes: bool) -> None:
    """Have the run write the turbine's state, and often enough. The figures add their own channels."""
    fst, elastodyn, inflow = deck.fst, deck.elastodyn, deck.inflow
    dt = fst.number("DT")
    if fst.text("DT_Out").lower() != "default" and fst.number("DT_Out") > _COARSEST:
        fst.set("DT_Out", dt * max(1, math.floor(_FINE / dt + 1e-6)))
    fst.set("TStart", 0)
    if fst.integer("OutFileFmt") not in (2, 3):
        fst.set("OutFileFmt", 3)
    blades = range(1, elastodyn.integer("NumBl") + 1)
    beamdyn = fst.integer("CompElast") == BEAMDYN  # ElastoDyn has no loads for such a blade
    whole = ["RotSpeed", "GenSpeed", "Azimuth", "YawBrTAxp", "YawBrTAyp"]  # what a controller measures
    each = ["BldPitch"] if beamdyn else ["BldPitch", "RootMxc", "RootMyc"]
    if with_extremes:
        whole += extremes.ELASTODYN_CHANNELS
        each += () if beamdyn else extremes.BLADE_CHANNELS
        add_tip_gauge(deck)
    elastodyn.add_outputs([*whole, *(f"{name}{k}" for name in each for k in blades)])
    deck.servodyn.add_outputs(["GenPwr", "GenTq"])
    for file in files_of(deck, "BDBldFile(1)") if beamdyn and with_extremes else ():
        file.add_outputs(extremes.BEAMDYN_CHANNELS)
    if inflow.integer("NWindVel") < 1:
        hub = elastodyn.number("TowerHt") + elastodyn.number("Twr2Shft")
        point = {"NWindVel": 1, "WindVxiList": 0, "WindVyiList": 0, "WindVziList": round(hub, 2)}
        apply_edits(deck, {"InflowFile": point})
    inflow.add_outputs(["Wind1VelX", "Wind1VelY"])


def references(turbine: Turbine) -> extremes.References:
    deck = turbine.deck
    yaws = round(math.degrees(resting_yaw(deck)), 6), deck.elastodyn.number("PtfmYaw")
    return extremes.References(turbine.ratings.speed / RPM, passage(turbine), *yaws)


def _add_gauge(deck: Deck) -> int | None:
    elastodyn = deck.elastodyn
    elements = elastodyn.integer("TwrNodes")
    node = math.floor(_GAUGE_HEIGHT * elements) + 1
    if abs(node - 0.5 - _GAUGE_HEIGHT * elements) > _NEAR * elements:  # a node is in its element's middle
        return None
    count = elastodyn.integer("NTwGages")
    nodes = elastodyn.numbers("TwrGagNd")[:count] if count else []
    if node not in nodes:
        if count >= MOST_GAUGES:
            return None
        nodes.append(node)
        elastodyn.set("NTwGages", len(nodes))
        elastodyn.set("TwrGagNd", nodes)
    elastodyn.add_outputs([f"TwHt{nodes.index(node) + 1}ML{axis}t" for axis in "yx"])
    return nodes.index(node) + 1
