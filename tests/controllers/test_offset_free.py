"""Speed and power settle at their set-points, whatever is constant and wrong in the sensors and in the model."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from spar import spar_deck
from support import FLOATER, FLOATER_MODEL, MPCS, edited_deck, needs_rosco
from windloop.bridge.loading import find_class
from windloop.controllers.models import Schedule
from windloop.controllers.supervision.setpoints import Setpoints
from windloop.openfast_cases import FOUR_ROTOR, NREL5MW
from windloop.tools import run
from windloop.tools.loads import read_output
from windloop.tools.simulator.four_rotor import simulate_four_rotor
from windloop.tools.wind.rotor_average import RotorWinds

pytestmark = pytest.mark.filterwarnings("ignore:.*hit the limits")  # the first command is from the misread pitch

# The largest offset of each sensor. Every one also gets a gain error of up to 5 %.
OFFSETS = {
    **dict.fromkeys(["tower_fore_aft_acceleration", "tower_side_side_acceleration", "platform_acceleration"], 0.05),
    **{"root_moment": 3e5, "pitch": 0.005, "generator_torque": 500, "power": 5e4},
    **{"platform_position": 0.005, "platform_velocity": 0.001, "nacelle_angular_acceleration": 0.002},
}
MISLED = """
from array import array
from dataclasses import replace
from pathlib import Path
from windloop.bridge import Measurement
from windloop.bridge.loading import find_class
from windloop.bridge.swap import RECORDS

def misread(m):
    swap = array("f", m._swap)
    for name, errors in {errors}.items():
        for number, (gain, offset) in zip(RECORDS[name].numbers, errors):
            swap[number - 1] = gain * swap[number - 1] + offset
    return Measurement(swap, m.time, m.dt, m._frames)

class Misled(find_class({name!r})):
    def start(self, m):
        if {deck!r}:
            self.case = replace(self.case, deck=Path({deck!r}))
        super().start(m)

    def step(self, m):
        return super().step(misread(m) if isinstance(m, Measurement) else [misread(each) for each in m])
"""


def randomness(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


def misled(folder, name, random, deck=""):
    """The controller with an error in every sensor but speed. It believes that it controls ``deck``."""
    errors = {
        signal: [
            (random.uniform(0.95, 1.05), most * random.uniform(0.6, 1) * (-1) ** random.integers(2).item())
            for _ in range(6)
        ]
        for signal, most in OFFSETS.items()
    }
    (folder / "misled.py").write_text(MISLED.format(name=name, errors=errors, deck=str(deck)))
    return f"{folder / 'misled.py'}:Misled"


def wrong_model(folder, path, random):
    """With each input's gain off by up to 15 %, and each output's operating point by 10 % and a little more."""
    schedule = Schedule.load(path)
    _, inputs, outputs = map(len, schedule.models[0].signals)
    gains, levels = random.uniform(0.85, 1.15, inputs), random.uniform(0.9, 1.1, outputs)
    models = [replace(m, b=m.b * gains, d=m.d * gains, y0=m.y0 * levels + 0.03) for m in schedule.models]
    Schedule(schedule.wind_speeds, schedule.rotor_speeds, models, schedule.turbine).save(folder / "wrong.npz")
    return folder / "wrong.npz"


def settled(folder, controller, wind, time, **options):
    row = run(controller, f"steady:{wind}", folder, time=time, skip=0.8 * time, simulator="builtin", **options).runs
    assert row[["fallbacks", "events"]].sum().tolist() == [0, 0]
    return row["mean_speed_rpm"][0], row["power_kw"][0]


@pytest.mark.slow
@pytest.mark.parametrize("hold", ["power", "torque"])
@pytest.mark.parametrize("name", MPCS)
def test_on_land(tmp_path, request, name, hold):
    random = randomness(request)
    air = edited_deck(tmp_path / "believed", fst={"AirDens": round(random.uniform(1.05, 1.35), 3)})
    model = wrong_model(tmp_path, NREL5MW.with_name("model.npz"), random) if find_class(name).needs_model else None
    controller = misled(tmp_path, name, random, "" if model else air)
    found = settled(tmp_path / "out", controller, random.integers(14, 24), 120, settings={"hold": hold}, model=model)
    assert found == pytest.approx((12.1, 5000), rel=0.002)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*built-in simulator")
def test_on_a_spar(tmp_path, request):
    controller = misled(tmp_path, "collective-mpc", randomness(request))
    found = settled(tmp_path / "out", controller, 18, 300, case=spar_deck(tmp_path / "deck", 0))
    assert found == pytest.approx((12.1, 5000), rel=0.002)


@pytest.mark.slow
@needs_rosco
@pytest.mark.filterwarnings("ignore:.*built-in simulator")
def test_on_the_semi_submersible(tmp_path, request):
    random = randomness(request)
    controller, model = misled(tmp_path, "ipc-mpc", random), wrong_model(tmp_path, FLOATER_MODEL, random)
    assert settled(tmp_path / "out", controller, 18, 400, case=FLOATER, model=model) == pytest.approx(
        (7.56, 15000), rel=0.002
    )


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["linear", "reduced", "nonlinear"])
def test_on_four_rotors(tmp_path, request, variant):
    controller, wind = misled(tmp_path, "four-rotor-mpc", randomness(request)), RotorWinds(speed=17, intensity=0)
    path = simulate_four_rotor(controller, tmp_path, wind, 100, {"variant": variant}, deck=FOUR_ROTOR)
    output = read_output(path).skip(80)
    for k in "1234":
        assert (output[f"R{k}RotSpeed"].mean(), output[f"R{k}GenPwr"].mean()) == pytest.approx((12.1, 5000), rel=0.002)


@pytest.mark.parametrize(
    ("scatter", "yielding", "least", "most"), [(0, False, 0.9, 1), (0.03, False, 0, 0.1), (0, True, 0, 0)]
)
def test_the_trim_integrates_a_steady_error_but_not_turbulence_nor_against_a_limit(
    turbine, scatter, yielding, least, most
):
    setpoints, rated = Setpoints(), turbine.ratings.speed
    setpoints.start(turbine, 0.05)
    setpoints.reset(97 * rated, 0.2)
    setpoints.state.yielding, trims = yielding, []
    for time in np.arange(0, 100, 0.05).tolist():
        setpoints.update(16, 97 * rated * (0.99 + scatter * np.sin(0.3 * time)), 0.2, setpoints.torque(), linear=True)
        trims.append(setpoints.state.speed_trim)
    ideal = 0.25 * 0.01 * rated * 40 * rated / (2 * np.pi)  # over the last 40 s
    assert least <= round((trims[-1] - trims[-801]) / ideal, 6) <= most
