"""Limits that an engineer sets, in the units of OpenFAST's outputs."""

import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Bound, Conditions, Estimate, Feature, Setup, Terms
from windloop.controllers.models import blocks
from windloop.controllers.systems.arrays import RPM
from windloop.controllers.turbine.modal_tower import base_moment_per_metre

from .cyclic import PARTS

Margin = Annotated[float, Field(ge=0, le=0.5), Range(0, 0.2, "of the limit", tuned=False)]
_GUST_CORNER, _GUST_LAG = 0.2, 1.2  # rad/s, and s
_BLADE_GUARD = 1.1  # of the moment scale
_PLAUSIBLE = 0.3, 30.0  # of the steady moment at rated wind. Beyond these, the unit is mistaken.
_SPREAD_DRIFT, _SPREAD_NOISE = 0.02, 0.05  # of the moment scale


class LoadLimits(Feature):
    """Soft limits on loads and speed, in physical units. They hold for the estimate and the predicted wind."""

    tower_limit_knm: Annotated[Positive | None, Range(1e4, 1e6, "kN·m", tuned=False)] = None
    """The limit on the tower-base fore-aft moment, in both directions. It also holds during a stop."""
    blade_limit_knm: Annotated[Positive | None, Range(1e3, 1e5, "kN·m", tuned=False)] = None
    """The limit on each blade's out-of-plane root moment, downwind."""
    speed_limit_rpm: Annotated[Positive | None, Range(5, 25, "rpm", tuned=False)] = None
    """The limit on rotor speed. It also holds during a stop."""
    limit_horizon: Annotated[Positive, Range(2, 10, "s", tuned=False)] = 4.0
    """If any of these limits is set, the minimum horizon of all constraints."""
    load_margin: Margin = 0.1
    """The margin below a limit on a moment, for the errors of the model and the estimate."""
    gust_margin: Annotated[NonNegative, Range(0, 1.5, "of the limit per rated wind", tuned=False)] = 1.0
    """A further margin on a moment in a gust, by how far the wind is above its mean of the last seconds."""
    speed_margin: Margin = 0.01
    """The margin below the limit on rotor speed."""
    limit_slack: Annotated[Positive, Range(0.002, 0.05, "of the limit", tuned=False)] = 0.01
    """The excess of a moment that costs as much as one tolerance for a second. For speed it is a tenth of that."""
    limit_recovery: Annotated[Positive, Range(0.2, 2, "s", tuned=False)] = 0.5
    """A linear MPC pays for the excess of a moment anew for each such time that it lasts."""

    @property
    def tower(self) -> float:
        """The limit less its margin, in SI units. So are ``blade`` and ``speed``."""
        return 1e3 * (self.tower_limit_knm or math.inf) * (1 - self.load_margin)

    @property
    def blade(self) -> float:
        return 1e3 * (self.blade_limit_knm or math.inf) * (1 - self.load_margin)

    @property
    def speed(self) -> float:
        return RPM * (self.speed_limit_rpm or math.inf) * (1 - self.speed_margin)

    def start(self, setup: Setup) -> None:
        turbine, scales, (low, high) = setup.turbine, setup.scales, _PLAUSIBLE
        for name, usual in ("tower", scales.deflection * base_moment_per_metre(turbine)), ("blade", scales.moment):
            if (given := getattr(self, f"{name}_limit_knm")) and not low < 1e3 * given / usual < high:
                raise WindloopError(
                    f"{name}_limit_knm is {given:g}, but that moment is {usual / 1e3:.0f} kN·m at rated wind. "
                    f"Give {low:g} to {high:g} times that, in kN·m."
                )
        if self.speed <= turbine.ratings.speed:
            least = turbine.ratings.speed / RPM / (1 - self.speed_margin)
            raise WindloopError(
                f"speed_limit_rpm is {self.speed_limit_rpm:g}, which leaves no room above rated speed. "
                f"Give more than {least:.2f}."
            )

    def design(self, at: Conditions) -> Terms:
        terms, whole = Terms(), "TwrBsMyt" in at.plant.outputs
        if self.tower_limit_knm:
            source, gain = "TwrBsMyt", 1.0
            if not whole:
                source, gain = "tower_fa", base_moment_per_metre(at.turbine)
                if source in at.turbine.locked:
                    raise WindloopError(
                        "tower_limit_knm needs a tower that bends, since this model has the moment from its "
                        "deflection. Set TwFADOF1 to True, or use ipc-mpc."
                    )
            self._limit(at, terms, "tower", {source: gain}, gain * at.steady(source), -self.tower, self.tower)
        if self.blade_limit_knm or (self.tower_limit_knm and whole):
            self._limit_blades(at, terms)
        if terms.bounds and self.gust_margin:
            terms.blocks += [
                blocks.high_pass("wind_excess", "wind_speed", _GUST_CORNER, at.steady("wind_speed")),
                blocks.low_pass("lagged_wind_excess", "wind_excess", _GUST_LAG),
            ]
        if self.speed_limit_rpm:
            terms.blocks.append(blocks.weighted_sum("speed_limit", {"rotor_speed": 1}, at.steady("rotor_speed")))
            terms.bounds["speed_limit"] = Bound(high=self.speed, slack=0.1 * self.limit_slack * self.speed)
        if terms.bounds:
            terms.horizon = self.limit_horizon
        return terms

    def read(self, m: Measurement, estimate: Estimate) -> dict[str, float]:
        if not self.blade_limit_knm:
            return {}
        mean = sum(m.root_moment) / len(m.root_moment)
        return {"blade_spread": math.sqrt(2 * sum((each - mean) ** 2 for each in m.root_moment) / len(m.root_moment))}

    def _limit(
        self, at: Conditions, terms: Terms, load: str, parts: dict[str, float], level: float, low: float, high: float
    ) -> list[str]:
        """A model is furthest off in a steep gust and just after it, when a limit matters most. So a second bound adds
        a margin that grows with the gust. It could not stand alone, since in a lull that margin is negative."""
        bound = Bound(low, high, slack=self.limit_slack * high, recovery=self.limit_recovery)
        limits = {f"{load}_limit": (parts, bound)}
        if self.gust_margin:
            margin = {"lagged_wind_excess": self.gust_margin * high / at.turbine.rated_wind_speed}
            limits[f"{load}_gust_limit"] = parts | margin, replace(bound, low=-math.inf)
        for name, (summed, bound) in limits.items():
            terms.bounds[name] = bound
            terms.blocks.append(blocks.weighted_sum(name, summed, level))
        return list(limits)

    def _limit_blades(self, at: Conditions, terms: Terms) -> None:
        scale, parts = at.scales.moment, {"root_moment": 1.0}
        cyclic = "root_moment_cos" in at.plant.outputs or not at.fixed_frame
        if not cyclic:  # the model's blades are alike, so the measured amplitude of their differences is added
            terms.blocks.append(blocks.random_walk("blade_amplitude", "blade_spread", _SPREAD_DRIFT * scale))
            terms.sensors["blade_spread"], parts["blade_spread"] = _SPREAD_NOISE * scale, 1.0
        # Cyclic pitch can tilt the rotor to relieve the tower, which must not be at any price to the blades.
        most = self.blade if self.blade_limit_knm else _BLADE_GUARD * scale
        for name in self._limit(at, terms, "blade", parts, at.steady("root_moment"), -math.inf, most):
            if cyclic:
                terms.per_blade[name] = (f"{name}_cos", f"{name}_sin")
                for part in PARTS:
                    level = at.steady(f"root_moment_{part}") if at.fixed_frame else 0.0
                    terms.blocks.append(blocks.weighted_sum(f"{name}_{part}", {f"root_moment_{part}": 1}, level))
