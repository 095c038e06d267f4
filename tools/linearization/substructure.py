"""From OpenFAST's model of an offshore turbine to one that has only the turbine's and the platform's own states."""

import re
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from windloop.controllers.models.linear import LinearModel, positions
from windloop.controllers.models.reduction import condense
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
_WANTED_INPUT = re.compile(r"(IfW|ED) (?!.*, node \d)|ED Platform ")
# The channels of the sea and the mooring mean little in still water, and without their states.
_WANTED_OUTPUT = re.compile(r"(?!HD |SEA|MAP |MD |.*INVALID)", re.I)


def narrowed(file: LinFile) -> LinFile:
    """Without the thousands of inputs that come with the platform's loads, and without the channels that are void."""
    u, y = (
        [i for i, text in enumerate(file.tables[key].descriptions) if wanted.match(text)]
        for key, wanted in (("u", _WANTED_INPUT), ("y", _WANTED_OUTPUT))
    )
    tables, matrices = dict(file.tables), file.matrices
    for key, kept in ("u", u), ("y", y):
        table = tables[key]
        descriptions, rotating = tuple(table.descriptions[i] for i in kept), tuple(table.rotating[i] for i in kept)
        tables[key] = Signals(descriptions, rotating, table.values[kept])
    parts = {"B": matrices["B"][:, u], "C": matrices["C"][y], "D": matrices["D"][np.ix_(y, u)]}
    return replace(file, tables=tables, matrices=matrices | parts)


def without_substructure(model: LinearModel, turbine: Turbine) -> LinearModel:
    # MoorDyn's nodes leave only their stiffness: without drag, which has no slope at rest, their modes are not real.
    if nodes := [name for name in model.states if name.startswith("MD ")]:
        model = model.residualize(nodes)
    hidden = [name for name in model.states if name.startswith(("HD ", "SD ", "ExtPtfm "))]
    if turbine.floats:
        model = _undamped(model.rename(_LOADS), *trim_dampers(turbine))
        # The inputs are loads from outside, and OpenFAST's operating point has the water's and the mooring's in it.
        model = replace(model, u0=np.where(np.isin(model.inputs, PLATFORM_LOADS), 0, model.u0))
    else:
        model = _from_the_ground(model)
        hidden += [name for name in _PLATFORM if name in model.states]
    return condense(model, hidden) if hidden else model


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
