"""All that changes in a controller from one update to the next, as named arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windloop.bridge import WindloopError


class State:
    """The base of dataclasses whose fields are numbers, text, lists of one of those, arrays, or dicts of states.

    An update changes its state in place. The fields' names are stored in checkpoints, so a change needs a migration.
    """

    __slots__ = ()

    def arrays(self) -> dict[str, NDArray[Any]]:
        """A copy of every value, under a name such as ``loop.parts.estimator.x``."""
        return {name: np.array(getattr(holder, key)) for name, holder, key in self._values("")}

    def load(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Go back to what ``arrays`` gave, for this controller or one of the same design."""
        values = list(self._values(""))
        if odd := arrays.keys() ^ {name for name, _, _ in values}:
            raise WindloopError(f"'{min(odd)}' is in one of the two states only, so they are of different controllers.")
        for name, holder, key in values:
            value = np.array(arrays[name])
            setattr(holder, key, value if isinstance(getattr(holder, key), np.ndarray) else value.tolist())

    def _values(self, prefix: str) -> Iterator[tuple[str, "State", str]]:
        for key in (field.name for field in fields(self)):  # type: ignore[arg-type]
            value = getattr(self, key)
            if isinstance(value, State):
                yield from value._values(f"{prefix}{key}.")
            elif isinstance(value, dict):
                for name, part in value.items():
                    yield from part._values(f"{prefix}{key}.{name}.")
            else:
                yield prefix + key, self, key
