"""What makes a well-formed output unfit for counting fatigue."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck

from .output import Output

# Blade edge and drivetrain modes lie at 1 to 2 Hz. At ten rows a cycle, a peak is missed by up to 5 %.
_COARSEST = 0.1  # s
_JOLT = 1.0  # s, in which a run's loads jump from those of its start
_SLOW = 2.0  # s, which is an edgewise period or more
_SELF_EXCITED = 0.5  # On the parked NREL 5-MW, turbulence alone gives up to 0.2, and an instability 1 to 4.


def fatigue_warnings(output: Output) -> Iterator[tuple[str, str]]:
    """Each fault's kind, and a sentence on it."""
    if lost := [name for name in output.names if name.startswith(("#", "="))]:
        yield "name", f"the column '{lost[0]}' is left out: a spreadsheet took its name for a formula. Type it as text."
    steps = np.diff(output.time)
    gaps = _gaps(steps)
    if gaps.any():
        start, end = output.time[np.argmax(steps) :][:2]
        yield "gap", f"rows are missing from {start:g} to {end:g} s, so the DELs are those of the time that is left."
    if (step := steps[~gaps].mean()) > 1.01 * _COARSEST:
        yield (
            "coarse",
            f"a time step of {step:.3g} s is too coarse for fatigue: it misses peaks, and the DELs come out low. "
            "Run with a DT_Out of 0.05 s or less.",
        )
    if text := spike(output):
        yield "spike", text
    if output.time[-1] < (planned := _planned_end(output)) - 2 * steps[-1]:
        yield "short", f"the run ended early, at {output.time[-1]:g} s of its deck's {planned:g} s."


def recorded_time(output: Output) -> float:
    """The duration, less any stretches whose rows are missing."""
    steps = np.diff(output.time)
    return output.duration - float(steps[_gaps(steps)].sum())


def recorded_steps(output: Output) -> Array:
    """The time steps, with 0 for a stretch whose rows are missing."""
    steps = np.diff(output.time)
    return np.where(_gaps(steps), 0, steps)


def _gaps(steps: Array) -> Array:
    # Times may be rounded to less than the step's digits, so the usual step is one of the longer ones.
    return steps > 1.5 * (float(np.quantile(steps, 0.95, method="lower")) or np.inf)


def spike(output: Output) -> str:
    """A sentence on a blade's load that jumps by more than its whole range for one row, as no wind can make it do."""
    for name in (name for k in "123" if (name := f"RootMxb{k}") in output and len(output.time) > 200):
        values = output[name]
        jumps = abs(values[1:-1] - (values[:-2] + values[2:]) / 2) * (output.time[1:-1] > _JOLT)
        if jumps.max() > max(np.ptp(np.quantile(values, [0.01, 0.99])), 0.1 * abs(values).max()):
            return (
                f"{name} has a spike at {output.time[jumps.argmax() + 1]:g} s, so this run's loads are not physical. "
                "AeroDyn's unsteady airfoils can cause that far out of the wind: set UA_Mod to 0."
            )
    return ""


def edgewise_instability(output: Output) -> str:
    """A few words if a parked blade's edgewise vibration is large beside the slow moment from wind and weight."""
    for pattern in "B{k}RootM{axis}r", "RootM{axis}b{k}":
        names = [[pattern.format(k=k, axis=axis) for axis in "xy"] for k in "123"]
        if roots := [[output[name] for name in pair] for pair in names if all(name in output for name in pair)]:
            slow = uniform_filter1d(roots, max(round(_SLOW / np.diff(output.time).mean()), 1))
            share = abs(np.array(roots) - slow)[:, 0].max() / max(np.hypot(slow[:, 0], slow[:, 1]).max(), 1e-30)
            return f"unstable: edgewise vibration of {share:.1f} times the load" if share > _SELF_EXCITED else ""
    return ""


def _planned_end(output: Output) -> float:
    """TMax of the deck beside the output. An aborted run leaves a well-formed file, so nothing else tells."""
    try:
        fst = Deck(output.path.with_suffix(".fst")).fst
        return 0 if fst.flag("Linearize", False) else fst.number("TMax")
    except WindloopError:
        return -np.inf
