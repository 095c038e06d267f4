"""What a setting says of itself, and settings that a class takes over from its parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from .errors import WindloopError
from .settings import fields


@dataclass(frozen=True)
class Range:
    """The sensible values of a numeric setting, and its unit. Values outside the range are accepted:

    gain: Annotated[float, Range(0.1, 2, "rad per rad/s")] = 0.3
    """

    low: float
    high: float
    unit: str = ""
    tuned: bool = True
    """Whether a search may vary it unasked. Safety limits and numerical choices say no."""
    needs: str | None = None
    """The switch without which the setting has no effect."""

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise WindloopError(f"Range({self.low}, {self.high}): give the lower end first.")


def range_of(hint: Any) -> Range | None:
    return next((note for note in reversed(getattr(hint, "__metadata__", ())) if isinstance(note, Range)), None)


def adopt_settings(cls: type, parts: Sequence[Any], inherited: Iterable[Any]) -> None:
    """Make each part's settings those of ``cls``, with the part's values as defaults.

    The parts that its base class had keep the defaults that it gave them, and those that are gone lose their settings.
    """
    inherited, own = list(inherited), set(vars(cls))
    lent = {name for part in inherited for name in part.settings}
    owners = {name: "the controller" for name in fields(cls.__mro__[1]) if name not in lent}
    hints: dict[str, Any] = dict.fromkeys(lent, ClassVar)
    for part in parts:
        who, types = type(part).__name__, fields(type(part))
        for name, default in part.settings.items():
            if name in owners:
                raise WindloopError(
                    f"{cls.__name__}: {owners[name]} and {who} both have '{name}'. "
                    "Leave one of them out, or rename that setting."
                )
            owners[name], hint = who, types[name]
            if part.switch and (found := range_of(hint)):
                hint = Annotated[hint, replace(found, needs=part.switch)]
            hints[name] = hint
            if name not in own and not any(part is other for other in inherited):
                setattr(cls, name, default)
    cls.__annotations__ = hints | cls.__annotations__
