"""Several turbines under one ``Coordinator``.

No call waits for another turbine. Each member hands in its measurement and returns; the last to do so runs the
coordinator, and each collects its command on its own next call. So order and threads cannot change the result.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from math import isfinite
from time import perf_counter
from typing import Any

from .checkpoint import Checkpoint
from .config import Config
from .controller import Law
from .errors import WindloopError, explain
from .instance import Instance, step_of
from .loading import configured_class
from .roster import Seat, check_agreement, check_numbers
from .swap import Command, Measurement

_groups: dict[str, "Group"] = {}


class Member(Instance):
    """A turbine with its own limits, ramp and log, whose commands come from its group."""

    def __init__(self, memory: memoryview, config: Config, root: str) -> None:
        super().__init__(memory, config, root)
        assert config.group is not None
        self._name = config.group.name
        self.seat = Seat(config.group.member, config.group.size, config, self._start, self.dt)
        self.order: tuple[Command, float, float, dict[str, Any] | None] | None = None
        # No command exists before the last member has called, so the first step holds what was measured.
        limits, torque = config.limits, self._measure().generator_torque
        self._torque_target = min(max(torque if isfinite(torque) else 0.0, limits.min_torque), limits.max_torque)
        self._left = 1

    def load(self) -> None:
        group = _groups.get(self._name)
        if group and group.steps_begun > 1:
            # Most likely the host dropped that run without its last calls. If not, its members will say this.
            group.disband(f"{self.config.path} began a new run of the group. Give each group its own 'name'.")
        self._group = _groups.get(self._name) or Group(self._name, configured_class(self.config))
        self._group.admit(self)

    @property
    def to_save(self) -> Law | None:
        return self.controller if self.seat.number == 1 else None

    def state(self) -> dict[str, Any]:
        with self._group.lock:
            if self._group.steps_done != self._steps:
                raise WindloopError("the group is in the middle of a step. Save once every member has taken it.")
            return super().state() | {"order": self.order and [asdict(self.order[0]), *self.order[1:]]}

    def resume(self, saved: Checkpoint) -> None:
        super().resume(saved)
        if order := saved.header["state"]["order"]:
            self.order = Command(**order[0]), order[1], order[2], order[3]

    def start(self) -> None:
        """The group starts the coordinator, once it has every first measurement."""

    def step(self) -> None:
        group = self._group
        with group.lock:
            group.check_turn(self._steps)
            self._collect()
            m = self._measure() if self._left == 1 else None  # the ramp ends, so a new command is due
            super().step()
            last = group.hand_in(self, m)
        if last:
            group.complete_step()

    def finish(self) -> str:
        group = self._group
        with group.lock:
            if group.failure:
                return ""  # the call that failed has said why
            if not group.steps_done:
                return f"the coordinator never ran. {group.absence()}"
            self._collect()  # never applied, but every update belongs in the log
            last = group.retire(self)
        if last:
            self.controller.finish()
        return self._summary()

    def close(self, failure: str = "") -> None:
        self._group.leave(self, failure)
        self.close_log()

    def close_log(self) -> None:
        with self._group.lock:
            super().close()

    def _collect(self) -> None:
        if order := self.order:
            self.order = None
            self._accept(*order)


class Group:
    """``lock`` guards the bookkeeping. It is never held while the coordinator runs."""

    def __init__(self, name: str, cls: type[Law]) -> None:
        self._name, self._cls = name, cls
        self.lock = threading.RLock()
        self.failure = ""
        self.steps_begun = self.steps_done = 0
        self.complete = False
        self._members: list[Member] = []
        self._retired: set[Member] = set()
        self._handed_in: dict[Member, Measurement | None] = {}
        _groups[name] = self

    def admit(self, member: Member) -> None:
        """Checks wait for the last member: then the message is the same in any order, and nobody comes after it."""
        try:
            with self.lock:
                members = sorted([*self._members, member], key=lambda m: (m.seat.number, m.config.path))
                seats = [m.seat for m in members]
                if not self.complete:
                    self._members = members
                    if len(seats) < max(seat.size for seat in seats):
                        return
            check_numbers(seats)  # which one member too many cannot pass
            check_agreement(seats, self._cls)
            self._coordinator = members[0].obtain()
            with self.lock:
                for each in self._members:
                    each.engage(self._coordinator)
                self.steps_done = member._steps  # not zero after a restart
                self.steps_begun = max(self.steps_begun, self.steps_done)
                self.complete = True
        except BaseException as error:
            self.disband(explain(error))
            raise

    def check_turn(self, step: int) -> None:
        if self.failure:
            raise WindloopError(f"the group has stopped: {self.failure}")
        if step > self.steps_done:
            raise WindloopError(self.absence())
        self.steps_begun = step + 1

    def absence(self) -> str:
        """Why the step under way cannot be completed."""
        seats = [member.seat for member in self._members]
        check_numbers(seats)
        where, size = f"{seats[0].config.path}, [group]", seats[0].size
        if missing := sorted({*range(1, size + 1)} - {seat.number for seat in seats}):
            return (
                f"{where}: 'size' is {size}, but {_listed(missing)} did not start. "
                "Give every turbine a [group] table with the same 'name' and its own 'member', or lower 'size'."
            )
        late = [member.seat.number for member in self._members if member not in self._handed_in]
        what = f"{_listed(late)} missed the step before" if late else "the step before is still being computed"
        return f"{where}: {what}. The simulator must finish every member's call of one step before it begins the next."

    def hand_in(self, member: Member, m: Measurement | None) -> bool:
        """Whether this was the step's last call. ``m`` is None between updates."""
        self._handed_in[member] = m
        return self.complete and len(self._handed_in) == len(self._members)

    def complete_step(self) -> None:
        if ms := tuple(m for member in self._members if (m := self._handed_in[member]) is not None):
            self._update(ms)
        with self.lock:
            self._handed_in.clear()
            self.steps_done += 1

    def retire(self, member: Member) -> bool:
        """Whether this was the last member to end its run."""
        self._unlist()
        self._retired.add(member)
        return len(self._retired) == len(self._members)

    def leave(self, member: Member, failure: str) -> None:
        with self.lock:
            if failure or (self.complete and member not in self._retired):
                self.disband(failure or f"member {member.seat.number} left in mid-run. Start and end all together.")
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
                    member.close_log()

    def _unlist(self) -> None:
        if _groups.get(self._name) is self:
            del _groups[self._name]

    def _update(self, ms: tuple[Measurement, ...]) -> None:
        coordinator = self._coordinator
        if not self.steps_done:
            coordinator.start(ms)
        began = perf_counter()
        commands = coordinator.step(ms)
        seconds = perf_counter() - began
        if not isinstance(commands, Sequence) or len(commands) != len(ms):
            found = (
                f"a sequence of {len(commands)}" if isinstance(commands, Sequence) else f"a {type(commands).__name__}"
            )
            raise WindloopError(
                f"{step_of(coordinator)} returned {found}. Return a list of {len(ms)} commands, in member order."
            )
        signals, coordinator._signals = coordinator._signals, None
        for member, command in zip(self._members, commands, strict=True):
            member.order = command, ms[0].time, seconds, signals


def disband_incomplete(failure: str) -> None:
    """A turbine could not start, so groups that still lack a member must not wait on into the next run."""
    for group in list(_groups.values()):
        if not group.complete:
            group.disband(failure)


def _listed(numbers: Sequence[int]) -> str:
    return f"member{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
