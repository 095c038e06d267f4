"""Corrections to an average of OpenFAST's linearizations, from what is known of any turbine."""

import re
from dataclasses import replace

import numpy as np

from windloop.controllers.systems.linear import LinearModel

# The rates of ElastoDyn's coordinates. Other modules' states keep their descriptions, which have spaces.
_VIBRATION = re.compile(r"(?!generator_)\w+_rate")
# Velocities and accelerations whose mean is zero. Points on a blade are left out, since they rotate.
_MOTION = re.compile(
    r"[-_m]?((YawBr|NcIMU|Ptfm)[TR][VA][xyz][a-z]|TwHt\dAL[xyz]t|(Rot|Gen|Yaw)Accel|YawRate|NacYaw[VA]|HSShftA"
    r"|LSS(Tip|Gag)A(x[as])?|QD2_GeAz|QD2?_(T(FA|SS)[12]|DrTr|Yaw|Sg|Sw|Hv|[RPY]|B[FE]\d_0))",
    re.I,
)
_GENERATOR = re.compile(r"([-_m]?)Gen(Tq|Pwr)", re.I)


def at_steady_state(model: LinearModel) -> LinearModel:
    """A vibration's mean rate is zero. A few azimuths leave some of its ripple, which acts as a sensor's bias."""
    x0 = np.where([bool(_VIBRATION.fullmatch(name)) for name in model.states], 0.0, model.x0)
    y0 = np.where([bool(_MOTION.fullmatch(name)) for name in model.outputs], 0.0, model.y0)
    return replace(model, x0=x0, y0=y0)


def with_generator(model: LinearModel) -> LinearModel:
    """Make GenTq and GenPwr respond to the input ``torque``, which OpenFAST adds after ServoDyn has computed them.

    At no torque nothing tells the generator's efficiency, so the power is left out.
    """
    if "torque" not in model.inputs:
        return model
    column, d, unknown = model.inputs.index("torque"), model.d.copy(), []
    torque = model.u0[column]
    for row, name in enumerate(model.outputs):
        if not (found := _GENERATOR.fullmatch(name)):
            continue
        if found[2].lower() == "tq":
            d[row, column] = -1.0 if found[1] else 1.0
        elif torque and np.isfinite(gain := model.y0[row] / torque):
            d[row, column] = gain
        else:
            unknown.append(name)
    return replace(model, d=d).drop(outputs=unknown)
