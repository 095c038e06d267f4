"""Which turbines share a coordinator, and the tables of their configurations that say so."""

import math
from dataclasses import dataclass
from typing import Any

from windloop.bridge import Coordinator, Dispatcher, WindloopError
from windloop.bridge.controller import ControllerBase
from windloop.openfast_cases.fast_farm import Farm

from .contestant import Contestant


@dataclass(frozen=True)
class Grouping:
    """The place of one deck: on its own, or as turbine ``number`` of a farm."""

    dispatcher: Contestant | None = None
    farm: Farm | None = None
    number: int = 1

    def leader(self, contestant: Contestant, cls: type[ControllerBase] | None) -> type[ControllerBase] | None:
        """The class that coordinates, if one does. ``cls`` is the contestant's, unless that is compiled."""
        if cls and issubclass(cls, Dispatcher):
            raise WindloopError(
                f"{cls.__name__} is a Dispatcher, which commands no pitch or torque. "
                "Give it to `windloop attach` as --dispatcher, and each turbine's controller as -c."
            )
        coordinator = cls if cls and issubclass(cls, Coordinator) else None
        if not (dispatcher := self.dispatcher):
            return coordinator
        if coordinator or not cls:
            raise WindloopError(
                f"a dispatcher changes the settings of each turbine's own Python controller, and {contestant.label} "
                f"is {'a Coordinator' if cls else 'compiled'}. Give -c a Controller, or leave --dispatcher out."
            )
        if dispatcher.kind != "python" or not issubclass(leader := dispatcher.load(), Dispatcher):
            raise WindloopError(f"--dispatcher: {dispatcher.label} must derive from windloop.bridge.Dispatcher.")
        return leader

    def tables(self, contestant: Contestant, cls: type[ControllerBase], rotors: int) -> list[dict[str, Any]]:
        """What each rotor's configuration has besides its controller."""
        if not (leader := self.leader(contestant, cls)):
            return [{}] * rotors
        shared: dict[str, Any] = {}
        if self.dispatcher:
            shared["dispatcher"] = table = self.dispatcher.config()
            if self.farm and not leader.period:
                table["settings"].setdefault("period", self.farm.step[1])
        else:
            table = contestant.config()
        if not self.farm:
            return [{"group": {"size": rotors, "member": k + 1}} | shared for k in range(rotors)]
        (key, step), period = self.farm.step, table["settings"].get("period", leader.period)
        if not period or abs(math.remainder(period, step)) > 1e-6 * period:
            raise WindloopError(
                f"{self.farm.path}: the turbines meet only every {step:g} s, which is {key}, and {leader.__name__} "
                f"needs them every {f'{period:g} s' if period else 'step'}. Make its period a multiple of {key}."
            )
        return [{"group": {"size": len(self.farm.decks), "member": self.number}} | shared]
