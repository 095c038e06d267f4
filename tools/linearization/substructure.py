"""From OpenFAST's model of an offshore turbine to one that has only the turbine's and the platform's own states."""

import math
import re
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from windloop.bridge import WindloopError
from windloop.controllers.models.reduction import condense
from windloop.controllers.systems.linear import LinearModel, positions
from windloop.controllers.turbine import Turbine

from .lin_file import LinFile, Signals
from .offshore import TOP_OUTPUTS, trim_dampers

_LOADS = {
    f"ED Platform {axis.upper()} {kind}, node 1": f"platform_{kind}_{axis}"
    for kind in ("force", "moment")
    for axis in "xyz"
}
PLATFORM_LOADS = tuple(_LOADS.values())
_TURNS = ("platform_yaw", "platform_pitch", "platform_roll")
_PLATFORM = [name + rate for rate in ("", "_rate") for name in ("surge", "sway", "heave", *_TURNS)]
_BENDING = ("tower_fa", "tower_fa2", "surge", "platform_pitch"), ("tower_ss", "tower_ss2", "sway", "platform_roll")
_COMMANDED = ("pitch", "blade_pitch_cos", "blade_pitch_sin", "torque")
_SENSED = ("GenSpeed", "YawBrTAxp", "YawBrTAyp", "RootMyc_0", "RootMyc_cos", "RootMyc_sin")
_MOST_ERROR = 0.5  # the IEA 15-MW's decks have under half of this
_WANTED_INPUT = re.compile(r"(IfW|ED) (?!.*, node \d)|ED Platform ")
# The channels of the sea and the mooring mean little in still water, and without their states.
_WANTED_OUTPUT = re.compile(r"(?!HD |SEA|MAP |MD |.*INVALID)", re.I)


def without_unused(file: LinFile) -> LinFile:
    """Drop the thousands of node inputs that come with the platform's loads, and the channels without meaning."""
    tables, matrices, kept = dict(file.tables), file.matrices, {}
    for key, wanted in ("u", _WANTED_INPUT), ("y", _WANTED_OUTPUT):
        texts, rotating, values = tables[key].descriptions, tables[key].rotating, tables[key].values
        rows = kept[key] = [i for i, text in enumerate(texts) if wanted.match(text)]
        tables[key] = Signals(tuple(texts[i] for i in rows), tuple(rotating[i] for i in rows), values[rows])
    u, y = kept.values()
    parts = {"B": matrices["B"][:, u], "C": matrices["C"][y], "D": matrices["D"][np.ix_(y, u)]}
    return replace(file, tables=tables, matrices=matrices | parts)


def without_substructure(model: LinearModel, turbine: Turbine) -> LinearModel:
    # MoorDyn's nodes leave only their stiffness: without drag, which has no slope at rest, their modes are not real.
    if nodes := [name for name in model.states if name.startswith("MD ")]:
        model = model.residualize(nodes)
    hidden, chains = [name for name in model.states if name.startswith(("HD ", "SD ", "ExtPtfm "))], []
    if turbine.floats:
        model = _undamped(model.rename(_LOADS), *trim_dampers(turbine))
        # The inputs are loads from outside, and OpenFAST's operating point has the water's and the mooring's in it.
        model = replace(model, u0=np.where(np.isin(model.inputs, PLATFORM_LOADS), 0, model.u0))
    else:
        model = _from_the_ground(model)
        hidden += [name for name in _PLATFORM if name in model.states]
        chains = [[name for name in model.states if name.removesuffix("_rate") in chain] for chain in _BENDING]
    if not hidden:
        return model
    condensed = condense(model, hidden, chains)
    _check_lost_modes(model, condensed, turbine)
    return condensed


def _check_lost_modes(full: LinearModel, condensed: LinearModel, turbine: Turbine) -> None:
    """Compare the responses that a controller relies on, up to 6P, each against its own peak."""
    frequencies = full.x0[full.states.index("generator_rate")] * np.geomspace(0.03, 6, 200)
    outputs = [name for name in _SENSED if name in full.outputs]
    true, ours = (
        model.select(inputs=_COMMANDED, outputs=outputs).frequency_response(frequencies) for model in (full, condensed)
    )
    peaks = np.maximum(abs(true).max(axis=0), 1e-15)
    peaks[:, 1:3] = peaks[:, 1:3].max(axis=1, keepdims=True)  # one part of cyclic pitch can have next to no effect
    error = abs(ours - true) / peaks
    at, output, command = np.unravel_index(error.argmax(), error.shape)
    if error.max() > _MOST_ERROR:
        raise WindloopError(
            f"{turbine.deck.path}: at {full.u0[full.inputs.index('wind_speed')]:.3g} m/s, the model's response from "
            f"{_COMMANDED[command]} to {outputs[output]} would be wrong by {error.max():.0%} of its peak, at "
            f"{frequencies[at] / math.tau:.2g} Hz. The substructure has a mode that no state of ElastoDyn can stand "
            "for. Model the tower in ElastoDyn, with all four of its modes."
        )


def _undamped(model: LinearModel, heave: float, yaw: float) -> LinearModel:
    """Cancel the trim's dampers by equal and opposite loads, along and about the platform's vertical."""
    turns = [model.x0[model.states.index(name)] if name in model.states else 0 for name in _TURNS]
    vertical = Rotation.from_euler("ZYX", turns).apply([0, 0, 1])
    along, about = model.select(outputs=["PtfmTVzt", "PtfmRVzt"]).c
    loads = np.vstack([heave * np.outer(vertical, along), yaw * np.outer(vertical, about)])
    loaded = model.select(inputs=PLATFORM_LOADS)
    return replace(model, a=model.a + loaded.b @ loads, c=model.c + loaded.d @ loads)


def _from_the_ground(model: LinearModel) -> LinearModel:
    """Make ``tower_fa`` and ``tower_ss`` the top's whole displacement, with what the foundation gives."""
    change, x0 = np.eye(len(model.states)), model.x0.copy()
    moved = [i for i, name in enumerate(model.states) if f"{name}_rate" in model.states]
    rates = positions([f"{model.states[i]}_rate" for i in moved], model.states, "state")
    for name, channel, sign in zip(("tower_fa", "tower_ss"), TOP_OUTPUTS, (1, -1), strict=True):  # side-side is -y
        if name in model.states:
            top, (row, rate) = model.select(outputs=[channel]), positions([name, f"{name}_rate"], model.states, "state")
            change[row, moved] = change[rate, rates] = sign * top.c[0, moved]
            x0[row], x0[rate] = sign * top.y0[0], change[rate] @ model.x0
    back = np.linalg.inv(change)
    return replace(model, a=change @ model.a @ back, b=change @ model.b, c=model.c @ back, x0=x0)
