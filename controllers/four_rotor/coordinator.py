"""A recipe for four rotors, run as one ``Coordinator``."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

from windloop.bridge import Case, Command, Coordinator, Measurement, WindloopError
from windloop.bridge.controller import Snapshot, settings_of
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import blaming
from windloop.controllers.loop import Loop
from windloop.controllers.mpc import Design
from windloop.controllers.recipe import Recipe, SensorDelay, TripSpeed
from windloop.controllers.sequencer import MPCState, Sequencer
from windloop.controllers.supervision.orders import shut_down, start_up
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import FOUR_ROTOR

from .plant import FourRotor
from .structure import ROTORS


class FourRotorCoordinator(Coordinator):
    """Runs a recipe for four rotors, each with a supervisor. The moves are each rotor's pitch and torque rates."""

    recipe: ClassVar[Recipe]

    period: Annotated[Positive | None, Range(0.1, 0.5, "s", tuned=False)] = 0.25
    trip_speed: TripSpeed = 1.2
    """The overspeed at which the blades feather for the rest of the run."""
    sensor_delay: SensorDelay = None
    """The delay of every sensor, which the estimator makes up for. By default each has that of `--sensors`."""

    needs_turbine = True
    shut_down, start_up = shut_down, start_up
    _order, _in_snapshot = None, "_sequencer"

    def __init_subclass__(cls) -> None:
        if "recipe" in vars(cls):
            cls.recipe.lend_settings(cls)

    @classmethod
    def check_case(cls, case: Case) -> None:
        if case.deck:
            FourRotor(cls._turbine_of(case))

    def design(self, winds: Sequence[float] | None = None) -> Design:
        """A linear variant as data, with all rotors in the same wind. ``winds`` replace the schedule."""
        loop = self._loop(settings := settings_of(self), winds=winds)
        with blaming(self):
            return Design.of(loop.problem, loop.estimator, loop.solver, settings)

    def state(self) -> MPCState:
        """All that changes from one update to the next, once it has started."""
        return self._sequencer.state

    def start(self, ms: Sequence[Measurement]) -> None:
        if len(ms) != len(ROTORS):
            raise WindloopError(f"{type(self).__name__} controls 4 rotors, not {len(ms)}. Set size = 4 in [group].")
        settings = settings_of(self) | {"period": self.period or ms[0].dt}
        self._sequencer = Sequencer(loop := self._loop(settings), settings, ms[0].time)
        self.limits = loop.problem.setup.limits
        with blaming(self):
            loop.check_sensors(ms)

    def step(self, ms: Sequence[Measurement]) -> list[Command]:
        return self._sequencer.step(self, ms)

    def _loop(self, settings: Mapping[str, Any], **options: Any) -> Loop:
        return self.recipe.started(self, self._turbine_of(self.case), settings, **options)

    def _resume(self, saved: Snapshot) -> None:
        loop = self._loop(saved.settings, restored=saved.parts)
        self._sequencer, self.limits = Sequencer(loop, saved.settings, 0.0), loop.problem.setup.limits
        self._sequencer.load(saved.arrays)

    @classmethod
    def _turbine_of(cls, case: Case) -> Turbine:
        """Without a deck, the rotors are the built-in simulator's."""
        turbine = Turbine.of(case) if case.deck else Turbine()
        if case.deck and (count := len(turbine.deck.rotors)) != len(ROTORS):
            raise WindloopError(
                f"{case.deck}: {cls.__name__} controls 4 rotors, and this deck has {count}. Use another controller, "
                f"or a deck with NRotors = 4, such as {FOUR_ROTOR}."
            )
        return turbine
