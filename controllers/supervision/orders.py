"""What an operator asks of an MPC: how much power to make, and when to stop and start."""

import math
from copy import copy
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

from pydantic import Field

from windloop.bridge import WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Part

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

    def start(self, law: Any) -> None:
        """``law`` is the controller. Its own attributes are read at each update, so they can be assigned."""
        self._clock, self._checked, law._order = -math.inf, 1.0, getattr(law, "_order", None)
        self._schedule, self._taken = None, dict[str, float]()
        if any(late[0] <= early[0] for early, late in pairwise(law.power_schedule or ())):
            raise WindloopError(f"{type(law).__name__}: the times in power_schedule must rise. Put them in order.")
        if law.stop_time is not None and law.stop_time == law.start_time:
            raise WindloopError(f"{type(law).__name__}: stop_time and start_time are the same. Change one.")

    def waits(self, law: Any, now: float) -> bool:
        """Whether the first order to come is to start."""
        start, stop = law.start_time, law.stop_time
        return start is not None and now < start < (math.inf if stop is None else stop)

    def take(self, law: Any, now: float) -> tuple[float, str | None]:
        """The power set-point, and the order that has come since the last update, if any."""
        before, now = self._clock, now + _ROUNDING
        self._clock, order, law._order = now, law._order, None
        if (schedule := law.power_schedule) != self._schedule:  # a new one counts from its beginning
            self._schedule, before = copy(schedule), -math.inf
        for time, share in schedule or ():
            if before < time <= now:
                law.power_setpoint = share
        if law.stop_time is not None or law.start_time is not None:
            # An order is taken once, as soon as its time has come, however late it was given.
            timed = {STOP: law.stop_time, START: law.start_time}
            due = {what: t for what, t in timed.items() if t is not None and t <= now and t != self._taken.get(what)}
            self._taken |= due
            order = max(due, key=due.__getitem__, default=order)
        if (share := law.power_setpoint) is not self._checked:
            if not (isinstance(share, Real) and LEAST_POWER <= float(share) <= 1):
                raise WindloopError(
                    f"{type(law).__name__}: power_setpoint is {share!r}. Give a share of rated power, from 0.2 to 1."
                )
            self._checked = share  # type: ignore[assignment]
        return share, order


def shut_down(self: Any) -> None:
    """Stop, from the next update on."""
    self._order = STOP


def start_up(self: Any) -> None:
    """Start again after ``shut_down``, ``stop_time`` or a loss of the grid. A trip stays latched."""
    self._order = START
