"""The pitch actuator that a deck really has, and the lags of the generator and of lift."""

import math
from dataclasses import replace

import numpy as np

from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel, connect
from windloop.openfast_cases.deck import Deck


def pitch_actuator(deck: Deck, lag: float = 0.0) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D from commanded to actual pitch. At rest, every state is the angle or zero.

    ServoDyn's ``BPCutoff`` is a first-order lag. ElastoDyn's ``PitchDOF`` adds a sprung mass after it, whose
    damper acts on the difference from the commanded rate. With neither, there are no states and D is 1.
    ``lag`` appends one more first-order lag, of so many seconds.
    """
    stages = []
    corner = 2 * math.pi * deck.servodyn.number("BPCutoff")
    if corner * deck.fst.number("DT") < 5:  # any faster, and the lag is gone within one step
        stages.append(([[-corner]], [[corner]]))
    if deck.elastodyn.flag("PitchDOF", False):
        inertia = deck.elastodyn.number("PBrIner(1)") + deck.elastodyn.number("BlPIner(1)")
        spring, damper = (deck.servodyn.number(key) / max(inertia, 1.0) for key in ("PitSpr(1)", "PitDamp(1)"))
        stages.append(([[-damper, 1.0], [-spring, 0.0]], [[damper], [spring]]))
    if lag:
        stages.append(([[-1 / lag]], [[1 / lag]]))

    a, b, c, d = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for own, drive in stages:  # a stage's first state is its output
        n = len(a)
        a = np.block([[a, np.zeros((n, len(own)))], [drive @ c, np.array(own)]])
        b, c, d = np.vstack([b, drive @ d]), np.eye(1, len(a), n), np.zeros((1, 1))
    return a, b, c, d


def with_generator_lag(model: LinearModel, lag: float) -> LinearModel:
    """The input ``torque`` becomes the command, which the new state ``generator_torque`` follows by ``lag`` seconds."""
    if not lag:
        return model
    one, names = np.ones((1, 1)), (["generator_torque"], ["torque"], ["generator_torque"])
    level = model.u0[[model.inputs.index("torque")]]
    generator = LinearModel(-one / lag, one / lag, one, 0 * one, *names, x0=level, u0=level)
    joined = connect(model.rename({"torque": "generator_torque"}), generator)
    return joined.select(inputs=model.inputs, outputs=model.outputs)


def with_flap_lift_lag(model: LinearModel, lag: float) -> LinearModel:
    """The lift that flapping causes comes ``lag`` seconds late, which turns some of its damping into stiffness.

    The blade's own damping is a hundredth of the air's, and is delayed with it.
    """
    if not lag:
        return model
    rate, flap = (np.eye(1, len(model.a), model.states.index(name)) for name in ("flap_rate", "flap"))
    by_rate = model.a @ rate.T - flap.T
    return replace(
        model,
        a=np.block([[model.a - by_rate @ rate, by_rate], [rate / lag, -1 / lag]]),
        b=np.pad(model.b, ((0, 1), (0, 0))),
        c=np.hstack([model.c * (1 - rate), model.c @ rate.T]),
        states=[*model.states, "flap_rate_felt"],
        x0=np.append(model.x0, 0),
    )
