"""Whatever was public in the released commit, 2e84478, can still be used in the same way."""

import inspect
import json
import runpy
from pathlib import Path

import pytest

from windloop.bridge import WindloopError
from windloop.bridge.loading import find_class
from windloop.bridge.settings import fields, validate

HERE = Path(__file__).parent
PROMISES = [json.loads(line) for line in (HERE / "interface.jsonl").read_text("utf-8").splitlines()]
today = runpy.run_path(str(HERE / "interface.py"))
find, parameters = today["find"], today["parameters"]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# It now chooses: wind speed as before, unless the winds are all alike, which gave a plot of one point.
ACCEPTED = ["windloop.tools.linearization:plot_campbell has another default for 'against'"]


def broken_calls(old, new):
    """The ways in which a call that fitted the old parameters would fail, or mean something else."""
    if new is None:
        return ["cannot be called"]
    by_name, places = {p[0]: p for p in new}, [p[0] for p in new if p[1] in POSITIONAL]
    faults = []
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            faults += [f"takes no *{name}"] * (kind not in [p[1] for p in new])
        elif name not in by_name:
            faults.append(f"has lost '{name}'")
        elif kind in POSITIONAL and places[place : place + 1] != [name]:
            faults.append(f"has moved '{name}'")
        elif default and by_name[name][2:] != default:
            faults.append(f"has another default for '{name}'")
    required = [p[0] for p in new if len(p) == 2 and not p[1].startswith("VAR_")]
    return faults + [f"needs '{name}'" for name in required if name not in [p[0] for p in old]]


def broken(promise):
    try:
        value = find(promise["name"])
    except (ImportError, AttributeError):
        return ["is gone"]
    if member := promise.get("member"):
        if not (hasattr(value, member) or any(member in inspect.get_annotations(base) for base in value.__mro__)):
            return ["is gone"]
        value = getattr(value, member, None)
    if settings := promise.get("settings"):
        # Defaults may be retuned, but a file that spells out the old ones must still be taken.
        try:
            validate(value, {key: given for key, given in settings.items() if given is not None}, "settings")
        except WindloopError as error:
            return [str(error)]
        return [f"has lost the setting '{key}'" for key in settings if key not in fields(value)]
    return [] if promise.get("parameters") is None else broken_calls(promise["parameters"], parameters(value))


def test_names_signatures_and_settings():
    named = [promise for promise in PROMISES if "name" in promise]
    assert len(named) > 300
    faults = [" ".join(filter(None, [p["name"], p.get("member"), fault])) for p in named for fault in broken(p)]
    assert faults == ACCEPTED


def test_short_names_lead_to_the_same_classes():
    (names,) = (promise["controllers"] for promise in PROMISES if "controllers" in promise)
    assert {name: find_class(name) for name in names} == {name: find(place) for name, place in names.items()}


@pytest.mark.parametrize("promise", [p for p in PROMISES if "command" in p], ids=lambda p: p["command"])
def test_commands_and_flags(promise):
    def by_flag(found):
        arguments = dict(enumerate(rest for flags, *rest in found if not flags))
        return arguments | {flag: rest for flags, *rest in found for flag in flags}

    old, new = by_flag(promise["parameters"]), by_flag(today["commands"]()[promise["command"]])
    assert {key: new[key][1] for key in old if key in new} == {key: takes for key, (_, takes) in old.items()}
    assert [key for key, (required, _) in new.items() if required and not old.get(key, [False])[0]] == []


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a: 0, ["has lost 'b'"]),
        (lambda a, c=2, b=1: 0, ["has moved 'b'"]),
        (lambda a, b=2: 0, ["has another default for 'b'"]),
        (lambda a, b=1, *, c: 0, ["needs 'c'"]),
    ],
)
def test_the_comparison_sees_a_broken_signature(changed, faults):
    assert broken_calls(parameters(lambda a, b=1: 0), parameters(changed)) == faults
