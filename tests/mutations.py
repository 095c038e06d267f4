"""Seeded damage to a parser's input, and what must hold of the outcome."""

import copy
import os
import random
import re
import struct
import tracemalloc
import warnings

from windloop.bridge import WindloopError

ROUNDS = int(os.environ.get("WINDLOOP_MUTATIONS", "1"))  # times the usual number
_WORDS = [
    *(b"0 -1 1e9 999999999 1e308 -1e308 1e-320 1e999 nan inf 1,5 1_0 1.5D2 ***** true default".split()),
    *(b"\" ' [ { ] = ! # @ \\ .. / ~nobody-here/x \xff\xfe \x00 \r \xc2\xa0".split(b" ")),
    *(b"", b"9" * 5000, b"x" * 5000, b" " * 50_000 + b"x", b"[" * 5000, b"1 " * 5000),
]
_PACKED = [
    *(struct.pack("<i", n) for n in (0, -1, 1, 2**31 - 1, -(2**31))),
    *(struct.pack("<f", x) for x in (float("nan"), float("inf"), 1e-40, -1.0)),
]
_VALUES = [None, True, 0, -1, 10**9, 10**400, 1e308, float("nan"), "", "x", "\0", "~nobody-here", "x" * 5000]
_VALUES += [[], [[]], [None], [1, "x"], {}, {"x": 1}]


def damaged_text(data, rng):
    lines = data.splitlines(keepends=True)
    row, kind = rng.randrange(len(lines)), rng.randrange(8)
    words = list(re.finditer(rb"[^\s,:=]+", lines[row]))
    if kind == 0:
        return data[: rng.randrange(len(data))]
    if kind == 1 or not words:
        lines[row] *= rng.choice([0, 2])
    elif kind == 2:
        lines.insert(rng.randrange(len(lines)), lines.pop(row))
    else:
        values = [word for word in words if re.match(rb'[-\d"]', word[0])]
        start, end = rng.choice(values if values and kind > 3 else words).span()
        lines[row] = lines[row][:start] + rng.choice(_WORDS) + lines[row][end:]
    return b"".join(lines)


def damaged_bytes(data, rng):
    """Mostly at either end, where headers and directories are."""
    at = rng.choice([rng.randrange(80), rng.randrange(80), len(data) - 1 - rng.randrange(80), rng.randrange(len(data))])
    patch = rng.choice([rng.choice(_PACKED), rng.randbytes(1), None])
    return data[:at] if patch is None else data[:at] + patch + data[at + len(patch) :]


def damaged_tree(tree, rng):
    """Nested dicts and lists, with one value removed or of another kind."""
    tree = node = copy.deepcopy(tree)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (node[key] and isinstance(node[key], dict | list) and rng.random() < 0.8):
            break
        node = node[key]
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = rng.choice(_VALUES)
    return tree


def survives(make, read, count, *, naming="", megabytes=50):
    """``read(make(rng))`` must pass its own checks or raise a WindloopError that holds ``naming``, in little memory."""
    refused, faults = 0, []
    tracemalloc.start()
    try:
        for seed in range(count * ROUNDS):
            given = make(random.Random(seed))
            tracemalloc.reset_peak()
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    warnings.simplefilter("error", RuntimeWarning)
                    read(given)
            except WindloopError as error:
                refused += 1
                if naming not in str(error):
                    faults.append(f"seed {seed}: '{str(error)[:200]}' does not name {naming}")
            except Exception as error:
                faults.append(f"seed {seed}: {error!r:.200}")
            if (peak := tracemalloc.get_traced_memory()[1] / 1e6) > megabytes:
                faults.append(f"seed {seed}: {peak:.0f} MB")
    finally:
        tracemalloc.stop()
    assert not faults, "\n".join(faults)
    assert 0 < refused < count * ROUNDS, "the damage must be fatal in some cases and not in all"


def file_survives(path, damage, read, count):
    """The same, for a file. The message must name it or, where files disagree, one beside it."""
    whole = path.read_bytes()
    read(path)

    def make(rng):
        path.write_bytes(damage(whole, rng))
        return path

    survives(make, read, count, naming=str(path.parent))
