"""How a recorded run would have gone under another linear feedback.

With no bound active, a controller is a feedback K from the sensors y to the commands. If a run had K₀, then under K
the commands differ by Δu = (I − K·G)⁻¹(K − K₀)·y, where G is the averaged model with all its modes. So the prediction
is exact for the recorded settings, and keeps the turbulence and all else that the simulator has and the model lacks.
It knows nothing of bounds or of rated wind, and its error grows with the change.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from windloop.controllers.design import UNIT
from windloop.controllers.models import LinearModel
from windloop.controllers.models.multiblade import to_blades
from windloop.controllers.systems.arrays import RPM, Array
from windloop.tools.analysis.linear import LinearLoop, is_stable
from windloop.tools.analysis.plant import ANGLE, MEASURED_BY, PLATFORM_SENSORS, SENSORS
from windloop.tools.loads.output import Output, read_output
from windloop.tools.loads.tower_axes import along_wind
from windloop.tools.results import signals
from windloop.tools.results.figures import Metric

from .goal import Row

_STEP = 0.05  # s, to which a run is thinned
_PARTS = "0", "cos", "sin"
_OF_BLADES = {"RootMyb": "RootMyb", "RootMxb": "RootMxb", "BldPitch": ANGLE}  # each channel, and the model's name
_WHOLE = "TwrBsMyt", "TwrBsMxt", "RotTorq", "RotSpeed", "GenSpeed", "PtfmPitch"
_LOADS = (*_WHOLE, "torque", *(f"{name}_{part}" for name in _OF_BLADES.values() for part in _PARTS))
_SI = {"rpm": RPM, "kN-m": 1e3, "kW": 1e3, "deg": math.pi / 180, "deg/s": math.pi / 180}
_SIGNALS = "FLAP EDGE BLADE_ROOT TOWER_FA TOWER_SS TOWER_BASE SHAFT SPEED POWER TRAVEL BEARING TILT"


def is_predicted(metric: Metric | None) -> bool:
    return bool(metric) and any(metric and metric.signal is getattr(signals, name) for name in _SIGNALS.split())


def columns_of(metric: Metric) -> dict[str, float]:
    """Those of a run's row that hold it, each with its direction."""
    return {metric.key: 0.0} | metric.rose


def response(model: LinearModel, frequency: Array) -> Array:
    """As ``frequency_response``, but fifty times faster, through the eigenvectors. Repeated poles are moved apart."""
    poles, vectors = np.linalg.eig(model.a + np.diag(np.linspace(0, 1e-9, len(model.a))))
    gains = 1 / (np.exp(1j * (model.dt or 0) * frequency)[:, None] - poles)
    return ((model.c @ vectors) * gains[:, None, :]) @ np.linalg.solve(vectors, model.b) + model.d


class Response:
    """The loop at one wind speed, on a grid of frequencies that resolves its resonances."""

    def __init__(self, loop: LinearLoop, wind: float) -> None:
        self.wind, self.frequency = wind, loop.margins(wind).frequency
        k = loop.feedback(wind, trims=False)[0]
        self.sensors = [name for name in k.inputs if name != UNIT]
        self.steady, self._commands = k.select(inputs=self.sensors).u0, k.outputs
        whole = loop.plant(k, wind, [name for name in _LOADS if name not in self.sensors])
        self.loads, self._plant = whole.outputs[len(self.sensors) :], whole.select(outputs=self.sensors)
        self._sensed, self._loaded = np.split(whole.frequency_response(self.frequency), [len(self.sensors)], axis=1)
        self._recorded = self._response(k)
        self.delays = np.array(
            [sheet.delay if (sheet := loop.datasheets.get(MEASURED_BY[x])) else 0 for x in self.sensors]
        )

    def _response(self, k: LinearModel) -> Array:
        """From the sensors, and then from a constant 1. A term that a setting switches off leaves zeros."""
        found = np.zeros((len(self.frequency), len(self._commands), len(self.sensors) + 1), complex)
        rows, columns = np.ix_(
            list(map(self._commands.index, k.outputs)), list(map([*self.sensors, UNIT].index, k.inputs))
        )
        found[:, rows, columns] = response(k, self.frequency)
        return found

    def _sensitivity(self, k: Array) -> Array:
        return np.linalg.inv(np.eye(len(self._commands)) - k[:, :, :-1] @ self._sensed)

    def sensitivity(self, loop: LinearLoop) -> Array:
        """Each loop's own, indexed [loop, frequency]."""
        s = self._sensitivity(self._response(loop.feedback(self.wind)[0]))
        return np.diagonal(s, axis1=1, axis2=2).T

    def is_stable(self, loop: LinearLoop) -> bool:
        k = loop.feedback(self.wind)[0]
        k = k.drop(inputs={UNIT} & {*k.inputs})
        return is_stable(k, self._plant.select(inputs=k.outputs, outputs=k.inputs))

    def change(self, loop: LinearLoop) -> Array:
        """From the recorded sensors, and a constant 1, to the change of each of the ``loads``."""
        k = self._response(loop.feedback(self.wind, trims=False)[0])
        return self._loaded @ self._sensitivity(k) @ (k - self._recorded)


class Recording:
    """One run, under the feedback that ``at`` was made with."""

    def __init__(self, path: Path, row: Row, skip: float, at: Response, loop: LinearLoop) -> None:
        whole = along_wind(read_output(path), row["fore_aft_deg"])
        whole = replace(whole, data=whole.data[:: max(round(_STEP / (whole.time[1] - whole.time[0])), 1)])
        time, self._at = whole.time, at
        self._used = slice(int(np.searchsorted(time, skip)), len(time))
        frames = to_blades(np.radians(whole["Azimuth"] - loop.turbine.deck.elastodyn.number("AzimB1Up")))
        moments = np.stack([whole[f"RootMyc{k}"] for k in "123"], axis=1)[..., None]
        parts = zip(_PARTS, np.linalg.solve(frames, moments)[..., 0].T, strict=True)
        whole = whole.with_channels({f"RootMyc_{part}": (whole.unit("RootMyc1"), each) for part, each in parts})
        channels = [(SENSORS | PLATFORM_SENSORS)[name] for name in at.sensors]
        y = np.array([whole[name] * _SI.get(whole.unit(name), 1) for name in channels])

        mean, self._size = y[:, self._used].mean(axis=1), fft.next_fast_len(round(1.25 * len(time)), real=True)
        fade = np.clip(3 * time / max(skip, 15) - 1, 0, 1) * np.clip((time[-1] - time) / 2, 0, 1)
        frequency = math.tau * fft.rfftfreq(self._size, time[1] - time[0])
        late = np.exp(-1j * np.outer(frequency, at.delays)) * (frequency < at.frequency[-1])[:, None]
        self._spectrum = (fft.rfft((y - mean[:, None]) * fade, self._size).T * late)[..., None]
        # An estimate of the wind, or an integrator, takes up the means of all but the cyclic moments.
        self._offset = np.append((mean - at.steady) * [name.endswith(_PARTS[1:]) for name in at.sensors], 1)
        place = np.interp(frequency, at.frequency, np.arange(len(at.frequency)))
        self._below = np.minimum(place.astype(int), len(at.frequency) - 2)
        self._share = (place - self._below)[:, None, None]

        names = [whole.names[0], *_WHOLE, "GenPwr", "GenTq", *(name + k for name in _OF_BLADES for k in "123")]
        names = [name for name in names if name in whole]
        data = np.array([whole[name][self._used] for name in names]).T
        self._output, self._frames = Output(path, names, list(map(whole.unit, names)), data), frames[self._used]
        self._recorded: dict[str, float] = {}

    def ratios(self, change: Array, metrics: Iterable[Metric]) -> dict[str, float]:
        """Of each column of these metrics, to what it was in the run."""
        found, run = {}, self._run(self._changed(change))
        for metric in metrics:
            for column, direction in columns_of(metric).items():
                if metric.statistic is np.mean:  # the change has no mean, but for the luck of one window
                    continue
                if column not in self._recorded:
                    self._recorded[column] = metric.of(self._run(self._output), direction)
                found[column] = metric.of(run, direction) / (self._recorded[column] or math.inf) or 1.0
        return found

    def _run(self, output: Output) -> signals.Run:
        tilt = {"Tilt": [output["PtfmPitch"]]} if "PtfmPitch" in output else {}
        return signals.Run(output, math.inf, None, False, tilt)

    def _changed(self, change: Array) -> Output:
        low, high = (change[self._below + i, :, :-1] @ self._spectrum for i in (0, 1))
        series = fft.irfft((low + self._share * (high - low))[..., 0].T, self._size)[:, self._used]
        cyclic = [name.endswith(_PARTS[1:]) for name in self._at.loads]
        more = dict(zip(self._at.loads, series + ((change[0] @ self._offset).real * cyclic)[:, None], strict=True))
        for channel, name in _OF_BLADES.items():
            if f"{name}_0" in more:
                blades = np.einsum("tkp,pt->kt", self._frames, [more[f"{name}_{part}"] for part in _PARTS])
                more |= {f"{channel}{k + 1}": each for k, each in enumerate(blades)}
        more["GenTq"] = more["torque"]
        old, data = self._output, self._output.data.copy(order="F")
        for i, (name, unit) in enumerate(zip(old.names, old.units, strict=True)):
            data[:, i] += more.get(name, 0) / _SI.get(unit, 1)
        new = replace(old, data=data)
        torque = np.maximum(old["GenTq"], 1e-3 * old["GenTq"].max())
        data[:, old.column("GenPwr")] *= new["GenSpeed"] / old["GenSpeed"] + (new["GenTq"] - old["GenTq"]) / torque
        return new
