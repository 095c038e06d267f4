"""Several turbines under one ``Coordinator``.

No call waits for another turbine. Each member hands in its measurement and returns; the last to do so runs the
coordinator, and each collects its command on its own next call. So order and threads cannot change the result.
Between two updates a member may run ahead of the others, as FAST.Farm's turbines do within its time step.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from math import isfinite
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from .checkpoint import Checkpoint, start_controller
from .config import Config
from .controller import ControllerBase
from .errors import WindloopError, explain
from .instance import Instance, round_period, step_of
from .loading import configured_class
from .roster import check_agreement, check_numbers
from .swap import Command, Measurement

_groups: dict[str, "Group"] = {}


class Answer(NamedTuple):
    """What one update of the coordinator has for one member."""

    order: Any
    time: float
    seconds: float
    signals: dict[str, Any] | None


class GroupedInstance(Instance):
    """A turbine in a group. It hands in a measurement every ``_interval`` steps."""

    answer: Answer | None = None
    _group: "Group"
    _interval = 1

    def load(self) -> None:
        name = self.place.name
        if (group := _groups.get(name)) and group.under_way:
            # Most likely the host dropped that run without its last calls. If not, its members will say this.
            group.disband(f"{self.config.path} began a new run of the group. Give each group its own 'name'.")
        self._group = _groups.get(name) or Group(name, configured_class(self.config.coordinator))
        self._group.admit(self)

    def serve(self, leader: ControllerBase) -> None:
        """Called once the group is complete."""
        self._interval = round_period(leader, self.dt)

    def step(self) -> None:
        group = self._group
        with group.lock:
            group.check_turn(self)
            self._collect()
            last = not self._steps % self._interval and group.hand_in(self, self._measure())
        super().step()
        if last:
            group.update()

    def finish(self) -> str:
        group = self._group
        with group.lock:
            if group.failure:
                return ""  # the call that failed has said why
            if not group.started:
                return f"the coordinator never ran. {group.absence()}"
            self._collect()  # never applied, but every update belongs in the log
            last = group.retire(self)
        if last:
            group.leader.finish()
        return self._summary()

    def close(self, failure: str = "") -> None:
        if not hasattr(self, "_group"):  # it failed before it found one
            return super().close()
        with self._group.lock:
            self._group.leave(self, failure)
            super().close()

    def _collect(self) -> None:
        if answer := self.answer:
            self.answer = None
            self._take(answer)

    def _take(self, answer: Answer) -> None:
        raise NotImplementedError


class Member(GroupedInstance):
    """A turbine with its own limits, ramp and log, whose commands come from its group."""

    def __init__(self, memory: memoryview, config: Config, root: str) -> None:
        super().__init__(memory, config, root)
        # No command exists before the last member has called, so the first step holds what was measured.
        limits, torque = self._limits, self._measure().generator_torque
        self._torque_target = min(max(torque if isfinite(torque) else 0.0, limits.min_torque), limits.max_torque)
        self._left = 1

    def serve(self, leader: ControllerBase) -> None:
        self.engage(leader)
        self._interval = self._every

    def save(self, path: Path) -> dict[str, Any]:
        with self._group.lock:
            if not self._group.in_step:
                raise WindloopError("the group is in the middle of a step. Save once every member has taken it.")
            return super().save(path) | {"order": self.answer and [asdict(self.answer.order), *self.answer[1:]]}

    def resume(self, saved: Checkpoint) -> None:
        super().resume(saved)
        if order := saved.header["state"]["order"]:
            self.answer = Answer(Command(**order[0]), *order[1:])

    def start(self) -> None:
        """The group starts the coordinator, once it has every first measurement."""

    def _take(self, answer: Answer) -> None:
        self._accept(*answer)


class Group:
    """``lock`` guards the bookkeeping. It is never held while the coordinator runs."""

    def __init__(self, name: str, cls: type[ControllerBase]) -> None:
        self._name, self._cls = name, cls
        self.lock = threading.RLock()
        self.failure = ""
        self.complete = self.started = self.under_way = False
        self._members: list[GroupedInstance] = []
        self._retired: set[GroupedInstance] = set()
        self._handed_in: dict[GroupedInstance, Measurement] = {}
        _groups[name] = self

    @property
    def in_step(self) -> bool:
        return not self._handed_in and len({member._steps for member in self._members}) == 1

    def admit(self, member: GroupedInstance) -> None:
        """Checks wait for the last member: then the message is the same in any order, and nobody comes after it."""
        try:
            with self.lock:
                members = sorted([*self._members, member], key=lambda m: (m.place.member, m.config.path))
                if not self.complete:
                    self._members = members
                    if len(members) < max(each.place.size for each in members):
                        return
            check_numbers(members)  # which one member too many cannot pass
            check_agreement(members, self._cls)
            self.leader = members[0].obtain(members[0].config.coordinator)
            with self.lock:
                for each in self._members:
                    each.serve(self.leader)
                self.started, self.under_way = member._steps > 0, member._steps > 1  # as after a restart
                self.complete = True
        except BaseException as error:
            self.disband(explain(error))
            raise

    def check_turn(self, member: GroupedInstance) -> None:
        if self.failure:
            raise WindloopError(f"the group has stopped: {self.failure}")
        if member in self._handed_in or (member._steps and not self.complete):
            raise WindloopError(self.absence())
        if member._steps:
            self.under_way = True

    def absence(self) -> str:
        """Why the step under way cannot be completed."""
        check_numbers(members := self._members)
        where, size = f"{members[0].config.path}, [group]", members[0].place.size
        if missing := sorted({*range(1, size + 1)} - {member.place.member for member in members}):
            return (
                f"{where}: 'size' is {size}, but {_listed(missing)} did not start. "
                "Give every turbine a [group] table with the same 'name' and its own 'member', or lower 'size'."
            )
        late = [member.place.member for member in self._members if member not in self._handed_in]
        what = f"{_listed(late)} missed the step before" if late else "the step before is still being computed"
        return (
            f"{where}: {what}. At each update, the simulator must finish every member's call before it begins the "
            "next step. In FAST.Farm, make the coordinator's period a multiple of DT_Low."
        )

    def hand_in(self, member: GroupedInstance, m: Measurement) -> bool:
        """Whether this was the last measurement that the update needs."""
        self._handed_in[member] = m
        return self.complete and len(self._handed_in) == len(self._members)

    def update(self) -> None:
        coordinator, ms = self.leader, tuple(self._handed_in[member] for member in self._members)
        if not self.started:
            start_controller(coordinator, ms)
        began = perf_counter()
        commands = coordinator.step(ms)
        seconds = perf_counter() - began
        if not isinstance(commands, Sequence) or len(commands) != len(ms):
            found = f"sequence of {len(commands)}" if isinstance(commands, Sequence) else type(commands).__name__
            what = "dicts of settings" if self._members[0].config.dispatcher else "commands"
            raise WindloopError(
                f"{step_of(coordinator)} returned a {found}. Return a list of {len(ms)} {what}, in member order."
            )
        signals, coordinator._signals = coordinator._signals, None
        for member, command in zip(self._members, commands, strict=True):
            member.answer = Answer(command, ms[0].time, seconds, signals)
        with self.lock:
            self._handed_in.clear()
            self.started = True

    def retire(self, member: GroupedInstance) -> bool:
        """Whether this was the last member to end its run."""
        self._unlist()
        self._retired.add(member)
        return len(self._retired) == len(self._members)

    def leave(self, member: GroupedInstance, failure: str) -> None:
        if failure or (self.complete and member not in self._retired):
            self.disband(failure or f"member {member.place.member} left in mid-run. Start and end all together.")
        elif not self.complete:
            self._members.remove(member)
            self._handed_in.pop(member, None)
            if not self._members:
                self._unlist()

    def disband(self, failure: str) -> None:
        """Free the name and the logs now, since the host may never call the other members again."""
        with self.lock:
            self.failure = self.failure or failure
            self._unlist()
            for member in self._members:
                with suppress(OSError):
                    Instance.close(member)

    def _unlist(self) -> None:
        if _groups.get(self._name) is self:
            del _groups[self._name]


def disband_incomplete(failure: str) -> None:
    """A turbine could not start, so groups that still lack a member must not wait on into the next run."""
    for group in list(_groups.values()):
        if not group.complete:
            group.disband(failure)


def _listed(numbers: Sequence[int]) -> str:
    return f"member{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"
