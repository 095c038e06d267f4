"""How a model looks in a Jupyter notebook."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from .arrays import RPM
from .linear import NAMES, LinearModel
from .modes import modes
from .schedule import Schedule


def model_html(model: LinearModel) -> str:
    rows = [(mode.name, f"{mode.frequency_hz:.3f}", f"{100 * mode.damping_ratio:.2f}") for mode in modes(model)]
    table = _table(("Mode", "Frequency, Hz", "Damping, % of critical"), rows) if rows else ""
    return f"<p><b>{model!r}</b></p>{_signals(model)}{table}"


def schedule_html(schedule: Schedule) -> str:
    first, rows = schedule.models[0], []
    for wind, speed, model in zip(schedule.wind_speeds, schedule.rotor_speeds, schedule.models, strict=True):
        pitch = dict(zip(model.inputs, model.u0, strict=True)).get("pitch")
        rows.append((f"{wind:g}", f"{speed / RPM:.2f}", "" if pitch is None else f"{math.degrees(pitch):.2f}"))
    table = _table(("Wind, m/s", "Rotor speed, rpm", "Pitch, deg"), rows)
    return f"<p><b>Schedule of {len(rows)} × {first!r}</b></p>{_signals(first)}{table}"


def _signals(model: LinearModel) -> str:
    return "".join(
        f"<details><summary>{kind.title()}</summary><code>{escape(', '.join(getattr(model, kind)))}</code></details>"
        for kind in NAMES
    )


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table><thead>{line('th', head)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
