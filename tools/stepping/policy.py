"""A trained policy as a controller. It runs inside the simulator, and needs no Gymnasium."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windloop.bridge import Case, Command, Controller, Measurement, WindloopError
from windloop.bridge.controller import NOT_STARTED
from windloop.controllers.turbine import Turbine

from .correction import Correction
from .interface import Interface, Scaling


class Policy(Controller):
    """Calls ``act`` as the environment would. Its baseline is the class that follows it, if one does:

    ```python
    class Learned(Policy, BaselinePI):
        interface = Interface(observations=["cyclic_moment"], actions=["cyclic_pitch"], period=0.1)

        def act(self, observation):
            return 0.5 * observation
    ```
    """

    interface: ClassVar[Interface] = Interface()
    """The same as in training."""

    needs_turbine = True

    def __new__(cls, *arguments: Any, **settings: Any) -> Self:
        """It runs whatever the order of the bases, and before the bridge reads the period."""
        early = [base for base in cls.__mro__[: cls.__mro__.index(Policy)] if not issubclass(base, Policy)]
        if hiding := [base.__name__ for base in early if "step" in vars(base)]:
            raise WindloopError(f"{cls.__name__} would never call act. Put Policy before {hiding[0]} in its bases.")
        policy = super().__new__(cls)
        if not cls._based():
            policy.period = cls.interface.period
        return policy

    def act(self, observation: NDArray[np.float32]) -> ArrayLike:
        """Return the action for this observation."""
        raise NotImplementedError

    @classmethod
    def check_case(cls, case: Case) -> None:
        if cls.act is Policy.act:
            raise WindloopError(f"{cls.__name__} has no act method. Define act(self, observation).")
        cls.interface.replaced(cls._based())
        super().check_case(case)

    def start(self, m: Measurement) -> None:
        super().start(m)
        self._scaling = Scaling(self.interface, Turbine.of(self.case), based := self._based())
        given = self.interface.period, self.period or m.dt, len(m.pitch), self._scaling.replaced
        self._correction = Correction(*given) if based else None

    def step(self, m: Measurement) -> Command:
        if "_scaling" not in vars(self):
            raise WindloopError(NOT_STARTED.format(type(self).__name__))
        if not (correction := self._correction):
            return self._command(m, self.period or m.dt)
        if correction.due:
            command = self._command(m, correction.period)
            correction.aim(command.pitch, command.torque, {})
        return correction.added_to(super().step(m))

    def _command(self, m: Measurement, period: float) -> Command:
        return self._scaling.command(self.act(self._scaling.observe(m)), m, period)

    @classmethod
    def _based(cls) -> bool:
        return super().step is not Controller.step
