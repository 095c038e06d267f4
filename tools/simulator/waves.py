"""The first-order loads of a deck's sea on its hull."""

import math

import numpy as np

from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import Hull, sea_file
from windloop.openfast_cases.input_file import InputFile

STILL, REGULAR, JONSWAP, WHITE = 0, 1, 2, 3
_STEP = 0.05  # s


def sea_input(deck: Deck) -> InputFile:
    return InputFile(deck.fst.file(sea_file(deck) or "HydroFile"))


def jonswap(frequency: Array, height: float, period: float, peakedness: float | None = None) -> Array:
    """The one-sided spectrum in m²·s/rad, at rad/s. By default the peakedness is that of IEC 61400-3."""
    if peakedness is None:
        peakedness = min(max(math.exp(5.75 - 1.15 * period / math.sqrt(height)), 1), 5)
    share = frequency * period / math.tau
    peak = np.exp(-0.5 * ((share - 1) / np.where(share <= 1, 0.07, 0.09)) ** 2)
    base = 5 / 16 * height**2 * period / math.tau * share**-5 * np.exp(-1.25 * share**-4)
    return base * (1 - 0.287 * math.log(peakedness)) * peakedness**peak  # type: ignore[no-any-return]


def wave_loads(deck: Deck, hull: Hull, times: Array) -> Array:
    """Indexed [time, load]. The phases follow from the deck's seed, but are not those that OpenFAST draws."""
    sea = sea_input(deck)
    kind = sea.text("WaveMod")
    if int(kind[0]) == STILL or not (height := sea.within("WaveHs", 0, 100)) or not hull.excited:
        return np.zeros((len(times), 6))
    period = sea.within("WaveTp", 0.1, 1e3)
    count = 2 * math.ceil(max(sea.number("WaveTMax"), 10 * period) / _STEP / 2)
    frequency = math.tau * np.fft.rfftfreq(count, _STEP)[1:]
    if int(kind[0]) == REGULAR:
        amplitude = height / 2 * (np.arange(len(frequency)) == abs(frequency - math.tau / period).argmin())
    else:
        low = sea.number("WvLowCOff")
        high = sea.within("WvHiCOff", low + frequency[0], math.inf)
        if int(kind[0]) == WHITE:
            spectrum = np.full_like(frequency, height**2 / 16 / (high - low))
        else:
            peakedness = None if sea.text("WavePkShp").lower() == "default" else sea.within("WavePkShp", 1, 7)
            spectrum = jonswap(frequency, height, period, peakedness)
        amplitude = np.sqrt(2 * frequency[0] * spectrum) * ((frequency >= low) & (frequency <= high))
    phase = np.random.default_rng(sea.integer("WaveSeed(1)") % 2**32).uniform(0, math.tau, len(frequency))
    known, per_metre = hull.excitation(math.radians(sea.number("WaveDir")))
    waves = amplitude * np.exp(1j * phase) * count / 2
    series = (np.fft.irfft([0, *waves * np.interp(frequency, known, load, right=0)]) for load in per_metre.T)
    return np.column_stack([np.interp(times, _STEP * np.arange(count), s, period=count * _STEP) for s in series])
