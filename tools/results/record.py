"""One run's result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

RESULT_NAME = "result.json"
_TABLES = ("instants", "opening", "read")


@dataclass(frozen=True)
class RunResult:
    """A failure is a result too, with its cause in ``error``."""

    identity: Mapping[str, Any]
    """The columns that say which run it is: controller, wind, seed and so on."""
    status: Literal["ok", "failed"] = "ok"
    error: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)
    incident: str = ""
    warnings: str = ""
    wall_time_s: float | None = None
    output_bytes: int | None = None
    instants: Mapping[str, Any] = field(default_factory=dict)
    """For each extreme load, its time and the other loads then."""
    opening: Mapping[str, Any] = field(default_factory=dict)
    """The first seconds of a controller that has compiled code, by which a change to it shows."""
    read: Mapping[str, str] = field(default_factory=dict)
    """The files that the run read, with their digests."""
    kept: Sequence[str] | None = None
    """The channels that stay on disk, or None if all do."""

    def row(self) -> dict[str, Any]:
        """As ``summary.csv`` has it."""
        row = {**self.identity, "status": self.status, "error": self.error, **self.figures}
        if self.status == "ok":
            row |= {key: getattr(self, key) for key in ("incident", "warnings", "wall_time_s", "output_bytes")}
        return row

    def table(self) -> dict[str, Any]:
        """As ``result.json`` has it."""
        return self.row() | {key: getattr(self, key) for key in (*_TABLES, "kept")}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], identity: Mapping[str, Any]) -> Self:
        """``identity`` takes the place of the stored one."""
        named = {each.name: table[each.name] for each in fields(cls) if each.name in table}
        named |= {key: dict(named[key]) for key in _TABLES if key in named}
        figures = {key: value for key, value in table.items() if key not in named and key not in identity}
        return cls(identity, figures=figures, **named)
