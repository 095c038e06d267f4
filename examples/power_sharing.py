"""A dispatcher that holds a farm at a power set-point. What a waked turbine cannot make, the others do.

windloop attach FARM.fstf -c collective-mpc --dispatcher "examples/power_sharing.py:PowerSharing[power=7e6]" --out farm
"""

from collections.abc import Sequence

from windloop.bridge import Dispatcher, Measurement


class PowerSharing(Dispatcher):
    power: float = 7e6
    """The farm's set-point, in W."""
    rated_power: float = 5e6
    """Of one turbine, in W."""

    def start(self, ms: Sequence[Measurement]) -> None:
        self._each = 0.0  # W, as last asked of every turbine

    def step(self, ms: Sequence[Measurement]) -> list[dict[str, float]]:
        shortfall = sum(max(self._each - m.power, 0.0) for m in ms)
        share = min(max((self.power + shortfall) / len(ms) / self.rated_power, 0.2), 1.0)  # an MPC's range
        self._each = share * self.rated_power
        self.log(farm_power=sum(m.power for m in ms))
        return [{"power_setpoint": share}] * len(ms)
