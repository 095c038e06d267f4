"""The pitch actuator that a deck really has."""

import math

import numpy as np

from windloop.controllers.models.arrays import Array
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
