"""A turbine with a controller of its own, whose settings a ``Dispatcher`` changes as the run goes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .config import Config
from .controller import ControllerBase
from .errors import WindloopError
from .group import Answer, GroupedInstance, Member
from .instance import Instance, step_of
from .settings import validate


class DispatchedInstance(GroupedInstance):
    def load(self) -> None:
        controller = self.obtain(self.config)
        super().load()
        self.engage(controller)

    def save(self, path: Path) -> dict[str, Any]:
        raise WindloopError("a run with a dispatcher has no checkpoints. Set ChkptTime past its end.")

    def finish(self) -> str:
        self.controller.finish()
        return super().finish()

    def _take(self, answer: Answer) -> None:
        orders, controller = answer.order, self.controller
        where = f"bad settings for member {self.place.member} from {step_of(self._group.leader)}"
        if not isinstance(orders, Mapping):
            raise WindloopError(f"{where}: it returned {orders!r}. Return a dict, as in {{'power_setpoint': 0.8}}.")
        for key, value in changed_settings(type(controller), orders, where, self.config.path.parent).items():
            setattr(controller, key, value)
        signals = dict(answer.signals or {})
        if event := signals.pop("event", None):
            controller.log_event(event)
        # The turbine's own solver has these columns.
        own = {"solver_status", "solve_time", "fallback"}
        controller.log(**{f"dispatcher_{name}" if name in own else name: value for name, value in signals.items()})


def changed_settings(cls: type[ControllerBase], given: Mapping[str, Any], where: str, folder: Path) -> dict[str, Any]:
    """Checked, to assign to a controller that is running."""
    if fixed := [key for key in given if key in cls._read_once]:
        raise WindloopError(f"{where}: '{fixed[0]}' cannot change during a run. Leave it out.")
    return validate(cls, given, where, folder)


def instance_for(memory: memoryview, config: Config, root: str) -> Instance:
    return (DispatchedInstance if config.dispatcher else Member if config.group else Instance)(memory, config, root)
