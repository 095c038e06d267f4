"""The table of docs/modes.md: each operating mode of ipc-mpc, beside ROSCO's own.

    python benchmarks/modes.py results storm derating yaw wake
    python benchmarks/modes.py results exclusion --iea IEA-3.4-130-RWT.fst    # with a model.npz beside it

Runs that are already in the folder are kept, so delete it after a change.
"""

import argparse
import math
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windloop.controllers.features import RideThrough
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools import attach, run
from windloop.tools.cases.copying import copy_deck
from windloop.tools.cases.run_deck import set_start
from windloop.tools.loads import Output, pool_loads, rainflow, read_output
from windloop.tools.wind.files import write_bts
from windloop.tools.wind.turbulence import STEP, Turbulence

SKIP, DT, RPM = 50, 0.025, math.pi / 30
BAND = 7.48, 8.78  # rpm, as `windloop design` proposes; 3P meets the IEA 3.4-MW's tower at 8.13
STORM = [[25, 1], [26, 0.7], [32, 0.3]]
AMPLITUDE, WAKE_HZ = 2.5, 0.25 * 8 / 126  # deg, and a Strouhal number of 0.25 at 8 m/s
FARM_INTENSITY = 0.06  # wakes are mixed in calm air, where they do not mix by themselves


def fatigue(output: Output, series: list[np.ndarray], m: float) -> float:
    return pool_loads(np.array([rainflow(each).equivalent_load(m, output.duration) for each in series]), m)


def loads(output: Output) -> dict[str, float]:
    """In kW and kN·m. The tower's is that of its worst direction."""
    base = output["TwrBsMyt"] + 1j * output["TwrBsMxt"]
    return {
        "power": output["GenPwr"].mean(),
        "blade DEL": fatigue(output, [output[f"RootMyb{k}"] for k in "123"], 10),
        "tower DEL": max(fatigue(output, [(base * np.exp(1j * a)).real], 4) for a in np.arange(12) * math.pi / 12),
    }


def show(name: str, figures: dict[str, float]) -> None:
    print(f"{name:42}", "  ".join(f"{key} {value:.5g}" for key, value in figures.items()), flush=True)


def quick_deck(source: Path, folder: Path, *, yaws: bool = False, dt: float = DT) -> Deck:
    deck = copy_deck(Deck(source), folder)
    deck.fst.set("DT", dt / 2 if yaws else dt)
    deck.elastodyn.set("YawDOF", yaws)
    deck.servodyn.set("BPCutoff", 1.6)
    deck.save()
    return deck


def field(path: Path, wind: Turbulence, turn: float = 0.0, scale: float = 1.0) -> Path:
    """windloop's own turbulence, times ``scale``. It turns by ``turn`` rad in the 300 s after the skipped start."""
    if not path.exists():
        y, z, velocity = wind.kaimal_field()
        velocity *= scale
        velocity[0] += (1 - scale) * wind.speed * (z / wind.hub_height) ** wind.shear
        angle = np.interp(STEP * np.arange(velocity.shape[1]), [SKIP, SKIP + 300], [0, turn])
        angle[round((wind.duration + 2) / STEP) :] = 0  # the field is periodic, and its end is met at the start
        turned = (velocity[0] + 1j * velocity[1]) * np.exp(1j * angle)[:, None, None]
        velocity[0], velocity[1] = turned.real, turned.imag
        tower = velocity[:, :, len(y) // 2, :1] * (np.arange(z[0], 0, z[0] - z[1]) / z[0]) ** wind.site.shear
        write_bts(path, STEP, y, z, velocity, tower, (wind.hub_height, wind.speed))
    return path


@dataclass
class Bench:
    folder: Path
    simulator: str
    seed: int
    iea: Path | None

    def flown(self, deck: Deck, name: str, settings: dict, wind: Path | str, time: float, **options) -> Output:
        label = "-".join([name, *(f"{key}={value}" for key, value in settings.items())][:3]).replace(" ", "")
        out = self.folder / "runs" / Path(wind).stem.replace(":", "") / label
        if not (out / "summary.csv").exists():
            run(name, wind, out, case=deck.path, time=time, simulator=self.simulator, settings=settings, **options)
        return read_output(out / f"{deck.path.stem}.outb").skip(SKIP)

    def wind(self, speed: float, time: float, deck: Deck, turn: float = 0.0) -> Path:
        turbine = Turbine(deck.path)
        wind = Turbulence(speed, self.seed, time, turbine.tower.hub_height, turbine.rotor.radius, reach=100)
        return field(self.folder / f"{speed:g}-seed{self.seed}-turn{turn:.1f}.bts", wind, turn)

    def exclusion(self) -> None:
        deck = quick_deck(self.iea, self.folder / "iea", dt=0.01)  # a longer step adds power in this wind
        (low, high), time = BAND, 450
        theirs = {"TRA_Mode": 1, "TRA_ExclSpeed": RPM * (low + high) / 2, "TRA_ExclBand": RPM * (high - low)}
        theirs["TRA_RateLimit"] = RPM * (high - low) / 8  # as long a crossing as ours
        for name, mode in ("ipc-mpc", {"speed_exclusion_rpm": BAND}), ("rosco", theirs):
            for settings in {}, mode:
                model = {"model": self.iea.with_name("model.npz")} if name == "ipc-mpc" else {}
                output = self.flown(deck, name, settings, self.wind(6.7, time, deck), time, **model)
                middle = 100 * np.mean(abs(output["RotSpeed"] - (low + high) / 2) < (high - low) / 4)
                show(f"exclusion {name} {'on' if settings else 'off'}", loads(output) | {"% in the middle": middle})

    def storm(self) -> None:
        deck, time = quick_deck(NREL5MW, self.folder / "5mw"), 250
        # ROSCO gets the same speeds and powers, and the same filter, as open-loop inputs against its wind estimate.
        shares = np.interp(winds := np.arange(0, 60, 0.5), *np.transpose(STORM))
        speeds = np.maximum(np.cbrt(shares), RideThrough.ride_through_speed)
        np.savetxt(table := self.folder.absolute() / "storm.txt", np.column_stack([winds, speeds, shares]))
        theirs = {"PRC_Mode": 2, "PRC_Comm": 1, "OL_Mode": 1, "OL_Filename": str(table), "OL_BP_Mode": 1}
        theirs |= {"OL_BP_FiltFreq": 0.1, "Ind_Breakpoint": 1, "Ind_R_Speed": 2, "Ind_R_Torque": 3}
        for name, mode in ("ipc-mpc", {"ride_through": STORM}), ("rosco-tuned", theirs):
            for speed in 25, 26, 29, 32:
                output = self.flown(deck, name, mode if speed > 25 else {}, self.wind(speed, time, deck), time)
                peaks = {
                    "blade peak": max(abs(output[f"RootMyb{k}"]).max() for k in "123"),
                    "tower peak": np.hypot(output["TwrBsMyt"], output["TwrBsMxt"]).max(),
                    "top rpm": output["RotSpeed"].max(),
                }
                show(f"storm {name} {speed}", loads(output) | peaks)

    def derating(self) -> None:
        deck, share = quick_deck(NREL5MW, self.folder / "5mw"), 0.6
        winds = {"steady 10": ("steady:10", 100)} | {str(v): (self.wind(v, 200, deck), 200) for v in (10, 18)}
        # ROSCO's factor on pitch is a share of the power in the wind, which is 3.5 MW at 10 m/s.
        theirs = {"torque": {}, "speed": {"PRC_R_Speed": round(share ** (1 / 3), 4)}, "pitch": {"PRC_R_Pitch": 0.86}}
        cases = [("ipc-mpc", "none", {}, ["10", "18"])]
        for method, keys in theirs.items():
            high = [] if method == "pitch" else ["18"]  # above rated wind, pitch and torque are one method
            ours = {"derating": method, "power_setpoint": share}
            cases.append(("ipc-mpc", method, ours, ["steady 10", "10", *high]))
            cases.append(("rosco-tuned", method, keys | {"PRC_R_Torque": share, "PRC_Mode": 2}, ["steady 10", *high]))
        for name, method, settings, flown_in in cases:
            for wind in flown_in:
                output = self.flown(deck, name, settings, *winds[wind])
                means = {"thrust": output["RotThrust"].mean(), "rpm": output["RotSpeed"].mean()}
                show(f"derating {name} {method} {wind}", loads(output) | means)

    def yaw(self) -> None:
        deck, time = quick_deck(NREL5MW, self.folder / "5mw-yawing", yaws=True), 380
        for name, settings in ("ipc-mpc", {"yaw_control": True}), ("rosco-tuned", {"Y_ControlMode": 1}):
            for turn in 0, 30:
                wind = self.wind(16, time, deck, math.radians(turn))
                output = self.flown(deck, name, settings, wind, time, channels=["NacYaw:4"])
                # In the nacelle's axes, or the mean thrust's turning would count as a load cycle.
                base = (output["TwrBsMxt"] + 1j * output["TwrBsMyt"]) * np.exp(-1j * np.radians(output["NacYaw"]))
                tower = {"FA": fatigue(output, [base.imag], 4), "SS": fatigue(output, [base.real], 4)}
                yaw = {"last error": turn - output["NacYaw"][-1], "travel": abs(np.diff(output["NacYaw"])).sum()}
                show(f"yaw {name} {turn}", loads(output) | tower | yaw)

    def wake(self) -> None:
        """The bundled farm, five diameters long, with curled wakes, and blades that may pitch to -5°."""
        time, deck = 300, quick_deck(NREL5MW, self.folder / "farm" / "nrel5mw")
        wind = Turbulence(8, self.seed, time, 90, 63, reach=900, hubs=((-140, 74), (140, 180)))
        set_start(deck, Turbine().operating_point(8))
        deck.inflow.set("WindType", 3)
        path = self.folder.absolute() / f"farm-seed{self.seed}.bts"
        deck.inflow.set("FileName_BTS", field(path, wind, scale=FARM_INTENSITY * wind.speed / wind.sigma))
        deck.save()
        ratings = NREL5MW.with_name("turbine.toml").read_text("utf-8").replace("pitch_deg = 0.0", "pitch_deg = -5.0")
        deck.path.with_name("turbine.toml").write_text(ratings, "utf-8")
        farm = InputFile(NREL5MW.parents[1] / "farm" / "TwoTurbines.fstf")
        for key, value in {
            "TMax": time,
            "DT_High": 0.25,
            "Mod_Wake": 2,
            "dr": 12,
            "NumRadii": 15,
            "NX_Low": 44,
        }.items():
            farm.set(key, value)
        (case := self.folder / "farm" / "farm" / "TwoTurbines.fstf").parent.mkdir(exist_ok=True)
        farm.set("NumDFull", 6)
        farm.save(case)
        case.write_text(case.read_text().replace(" 378 ", " 630 ").replace(" 358 ", " 610 "))
        # ROSCO gets the fine pitch that the MPC then finds, or their wakes would differ without any mixing.
        fine = {"PC_MinPit": -0.087, "PC_FinePit": round(Turbine(deck.path).fine_pitch, 5), "PS_Mode": 0}
        theirs = {"AWC_Mode": 1, "AWC_freq": round(WAKE_HZ, 5), "AWC_amp": AMPLITUDE}
        for mode, n in ("", None), ("helix", -1), ("pulse", 0):
            for name, settings in ("ipc-mpc", {f"{mode}_deg": AMPLITUDE}), ("rosco-tuned", theirs | {"AWC_n": n}):
                out = self.folder / "runs" / f"farm-{name}-{mode}"
                if not (out / "done").exists():
                    # The second turbine's controller is always the same, so its power tells of the wake alone.
                    wired = attach(case, "pi", out)
                    always = {} if name == "ipc-mpc" else fine
                    attach(case, name, out / "mixing", settings=always | (settings if mode else {}))
                    wired.write_text(wired.read_text().replace('"T1/', '"mixing/T1/'))
                    with (out / "log").open("w") as log:
                        subprocess.run(["FAST.Farm", wired.name], cwd=out, stdout=log, check=True)
                    (out / "done").touch()
                first, second = (read_output(out / f"TwoTurbines.T{k}.outb").skip(time - 3 / WAKE_HZ) for k in "12")
                figures = {"second's power": second["GenPwr"].mean(), "amplitude": amplitude(first, n or 0)}
                show(f"wake {name} {mode}", loads(first) | figures)


def amplitude(output: Output, n: int) -> float:
    """Of blade k's pitch, A·cos(ω·t − n·ψ_k), in degrees. The mean wind moves ω, so the best fit near it is taken."""
    azimuths = np.radians(output["Azimuth"])[:, None] + np.arange(3) * math.tau / 3
    pitch = np.column_stack([output[f"BldPitch{k}"] for k in "123"])
    signal = 2 * (pitch * np.exp(1j * n * azimuths)).mean(axis=1)
    turns = np.exp(-1j * math.tau * WAKE_HZ * np.outer(np.linspace(0.8, 1.2, 41), output.time))
    return abs(turns @ (signal - signal.mean())).max() / len(signal)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("modes", nargs="+", choices=["exclusion", "storm", "derating", "yaw", "wake"])
    parser.add_argument("--iea", type=Path, help="the IEA 3.4-MW's deck, for the exclusion")
    parser.add_argument("--simulator", default="openfast", help="or builtin, which has no yaw and no wakes")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    if "exclusion" in given.modes and not given.iea:
        parser.error("the exclusion needs --iea")
    for each in given.modes:
        getattr(Bench(given.folder, given.simulator, given.seed, given.iea), each)()
