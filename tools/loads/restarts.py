"""A restart appends to the ``.out`` file, so the rows since the checkpoint come twice."""

import warnings
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array


def without_repeats(path: Path, data: Array) -> Array:
    """Each time once. Where a restart went another way than the run before it, the restart counts."""
    kept, *restarts = np.split(data, np.flatnonzero(data[1:, 0] < data[:-1, 0]) + 1)
    for later in restarts:
        first = int(np.searchsorted(kept[:, 0], later[0, 0]))
        old = kept[first : first + len(later)]
        new = later[: len(old)]
        same = np.array_equal(old, new, equal_nan=True)
        if not len(old) or not np.array_equal(old[:, 0], new[:, 0]) or not (first or same):
            raise WindloopError(
                f"{path}: time does not rise after t = {kept[-1, 0]:g} s, but goes back to {later[0, 0]:g} s, and not "
                "as a restart's would. Give each run its own file, with its rows in order."
            )
        outcome = "each is counted once" if same else "they differ, and only the later ones are counted"
        warnings.warn(
            f"{path}: the rows from {old[0, 0]:g} to {(old if same else kept)[-1, 0]:g} s come again, "
            f"as after a restart; {outcome}.",
            stacklevel=4,
        )
        kept = np.vstack([kept[:first], later, kept[first + len(later) if same else len(kept) :]])
    return kept
