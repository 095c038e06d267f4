"""What an operator asks of an MPC: how much power to make, and when to stop and start."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

from pydantic import Field

from windloop.bridge import WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Part
from windloop.controllers.state import State

STOP, START = "stop", "start"
LEAST_POWER = 0.2
Share = Annotated[float, Field(ge=LEAST_POWER, le=1)]
_ROUNDING = 1e-9  # s, so that an order for an update's time is taken in that update


class Orders(Part):
    """Every MPC has these settings, and ``shut_down`` and ``start_up`` as methods."""

    power_setpoint: Annotated[Share, Range(LEAST_POWER, 1, "of rated power", tuned=False)] = 1.0
    """The power to hold where the wind allows. It can be assigned during a run."""
    power_schedule: tuple[tuple[NonNegative, Share], ...] | None = None
    """Pairs of a time and the ``power_setpoint`` from then on, as in ``[[60, 0.5], [120, 1]]``."""
    power_ramp: Annotated[Positive, Range(0.01, 0.3, "of rated power per s", tuned=False)] = 0.1
    """How fast the power follows a new set-point."""
    stop_time: Annotated[NonNegative | None, Range(0, 3600, "s", tuned=False)] = None
    """When to stop."""
    start_time: Annotated[NonNegative | None, Range(0, 3600, "s", tuned=False)] = None
    """When to start: after a stop, or in a run that begins at rest, which waits until then."""


@dataclass(slots=True)
class OrdersState(State):
    clock: float = -math.inf
    schedule: list[list[float]] = field(default_factory=list)
    stopped_at: float = math.nan
    started_at: float = math.nan
    """The ``stop_time`` and the ``start_time`` that have been obeyed."""


def check_orders(mpc: Any) -> None:
    if any(late[0] <= early[0] for early, late in pairwise(mpc.power_schedule or ())):
        raise WindloopError(f"{type(mpc).__name__}: the times in power_schedule must rise. Put them in order.")
    if mpc.stop_time is not None and mpc.stop_time == mpc.start_time:
        raise WindloopError(f"{type(mpc).__name__}: stop_time and start_time are the same. Change one.")


def waits(mpc: Any, now: float) -> bool:
    """Whether ``start_time`` is still ahead, with no ``stop_time`` before it."""
    start, stop = mpc.start_time, mpc.stop_time
    return start is not None and now < start < (math.inf if stop is None else stop)


def take_orders(state: OrdersState, mpc: Any, now: float) -> tuple[float, str | None]:
    """The power set-point, and the order that has come since the last update, if any.

    The controller's own attributes are read in each update, so that they can be assigned.
    """
    before, now = state.clock, now + _ROUNDING
    state.clock, order, mpc._order = now, mpc._order, None
    if mpc.power_schedule or state.schedule:
        if (schedule := [list(pair) for pair in mpc.power_schedule or ()]) != state.schedule:
            state.schedule, before = schedule, -math.inf  # a new one counts from its beginning
        for time, share in schedule:
            if before < time <= now:
                mpc.power_setpoint = share
    # An order is taken once, as soon as its time has come, however late it was given.
    stop, start = mpc.stop_time, mpc.start_time
    if stops := stop is not None and state.stopped_at != stop <= now:
        state.stopped_at, order = stop, STOP
    if start is not None and state.started_at != start <= now:
        state.started_at, order = start, STOP if stops and stop >= start else START
    share = mpc.power_setpoint
    if not ((type(share) is float or isinstance(share, Real)) and LEAST_POWER <= float(share) <= 1):
        raise WindloopError(
            f"{type(mpc).__name__}: power_setpoint is {share!r}. Give a share of rated power, from 0.2 to 1."
        )
    return float(share), order


def shut_down(self: Any) -> None:
    """Stop, from the next update on."""
    self._order = STOP


def start_up(self: Any) -> None:
    """Start again after ``shut_down``, ``stop_time`` or a loss of the grid. A trip stays latched."""
    self._order = START
