"""What a deck does to its controller is named before the run, and what OpenFAST would refuse is refused."""

import shutil
import subprocess
import warnings

import pytest

from support import ROSCO_CASES, edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Contestant, attach
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.wiring import Request
from windloop.tools.checks.findings import warning_once
from windloop.tools.diagnosis import check_switches
from windloop.tools.loads import read_output

RIGID = """--- Simplified ElastoDyn
A rigid rotor
--- | False Echo | 3 IntMethod | default DT | --- | True GenDOF | False YawDOF
--- | 0 Azimuth | 12 BlPitch | 12.1 RotSpeed | 0 NacYaw | 0 PtfmPitch
--- | 3 NumBl | 63 TipRad | 1.5 HubRad | 0 PreCone | -5 OverHang | -5 ShftTilt | 2 Twr2Shft | 88 TowerHt
--- | 3.9e7 RotIner | 534 GenIner | --- | 97 GBoxRatio | --- | OutList | "RotSpeed" | END
""".replace(" | ", "\n")


def said(case, *controllers, duration=None):
    """The warnings of wiring one turbine to each controller, as a study does."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        turbine = Turbine(case)
        with warning_once():
            for controller in controllers or ["pi"]:
                wire(Request(turbine, Contestant.parse(controller), duration=duration))
    return [str(found.message) for found in caught]


def commanding(folder, *actuators, command=""):
    body = f"actuators = {actuators}\ndef step(self, m):\n    return Command(0.1, 4e4, {command})"
    return write_controller(folder, body)


def run_openfast(case):
    done = subprocess.run([shutil.which("openfast"), case], cwd="/", capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-1500:]
    return read_output(case.with_suffix(".outb"))


def rigid_deck(folder):
    case = edited_deck(folder, fst={"CompElast": 3, "TMax": 0.5})
    case.with_name("ElastoDyn.dat").write_text(RIGID)
    return case


@pytest.mark.parametrize(
    ("module", "values", "keys"),
    [
        ("servodyn", {"TPCOn": 5, "BPCutoff": 9999.9}, ["TPCOn"]),
        ("servodyn", {"TPitManS(2)": 5, "TYawManS": 5}, ["TPitManS(2)", "TYawManS"]),
        ("servodyn", {"TimGenOn": 1, "TimGenOf": 5}, ["TimGenOn", "TimGenOf"]),
        ("servodyn", {"GenTiStr": False, "GenTiStp": False, "TimGenOn": 1, "TimGenOf": 5}, ["GenTiStr", "GenTiStp"]),
        ("servodyn", {"HSSBrMode": 1, "THSSBrDp": 5}, ["THSSBrDp"]),
        ("servodyn", {"YCMode": 5, "TYCOn": 5}, ["TYCOn"]),
        ("servodyn", {"YawNeut": 20}, ["YawNeut"]),
        ("elastodyn", {"GenDOF": False}, ["GenDOF"]),
        ("servodyn", {"THSSBrDp": 5, "TYCOn": 5, "TimGenOf": 700}, []),
    ],
)
def test_each_overruling_switch_is_named_once_with_its_line(tmp_path, module, values, keys):
    case = edited_deck(tmp_path, **{module: values})
    file = getattr(Deck(case), module)
    found = said(case, "pi", "pi[period=0.1]", duration=60)
    assert [message.partition(" is ")[0] for message in found] == [f"{file.where(key)}: {key}" for key in keys]
    assert found == said(case) == [check.message for check in check_switches(Deck(case)) if check.level != "ok"]


def test_a_timer_counts_if_the_run_reaches_it(tmp_path):
    case = edited_deck(tmp_path, fst={"TMax": 20000}, servodyn={"TimGenOf": 9999.9, "TYawManS": 12000})
    assert [len(said(case, duration=seconds)) for seconds in (60, 20000, None)] == [0, 1, 2]


@needs_rosco
def test_ordinary_decks_get_no_warning():
    assert said(NREL5MW, "pi", "rosco", "ipc-mpc[lidar=true]", duration=660) == []
    for name in "NREL-5MW/NREL-5MW.fst", "NREL_2p8_127/NREL-2p8-127.fst":
        assert said(ROSCO_CASES / name, "rosco", "collective-mpc") == []


@needs_rosco
def test_an_actuator_that_a_setting_of_roscos_asks_for_is_handed_over(tmp_path):
    assert Deck(attach(NREL5MW, "rosco[Y_ControlMode=1]", tmp_path)).servodyn.integer("YCMode") == 5


@pytest.mark.parametrize(
    ("controller", "edit", "cause"),
    [("repetitive-mpc", {"NumBl": 2}, "NumBl"), ("pi", {"GBRatio": 110}, "NREL 5-MW's")],
)
def test_a_controller_that_cannot_work_on_a_deck_is_refused_before_the_run(tmp_path, controller, edit, cause):
    case = edited_deck(tmp_path, elastodyn=edit)
    shutil.copy(NREL5MW.with_name("turbine.toml"), case.parent)
    with pytest.raises(WindloopError, match=cause):
        said(case, controller)


def test_an_mpc_on_a_moving_base_says_so_once(tmp_path):
    case = edited_deck(tmp_path, elastodyn={"PtfmPDOF": True})
    (message,) = said(case, "pi", "collective-mpc", "collective-mpc[tower_weight=2]", duration=60)
    assert "clamped tower" in message


@pytest.mark.parametrize(
    ("module", "key", "value"),
    [
        ("fst", "ModCoupling", 3),
        ("elastodyn", "Method", 1),
        ("servodyn", "DLL_DT", 0.02),
        ("servodyn", "BPCutoff", 0),
        ("servodyn", "TPCOn", 0.1),
        ("servodyn", "YCMode", 2),
        ("servodyn", "YawManRat", 0),
    ],
)
def test_what_openfast_would_refuse_is_refused_before_anything_is_written(tmp_path, module, key, value):
    case = edited_deck(tmp_path / "a", **{module: {key: value}})
    with pytest.raises(WindloopError, match=rf"line \d+: {key} is {value}"):
        attach(case, commanding(tmp_path, "brake"), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_events_brake_is_refused_where_the_integrator_has_none(tmp_path):
    case = edited_deck(tmp_path, servodyn={"HSSBrMode": 1}, elastodyn={"Method": 1})
    wiring = wire(Request(Turbine(case), Contestant.parse("pi"), duration=60))
    wiring.check_edits({"ServoFile": {"THSSBrDp": 70}}, 60)
    with pytest.raises(WindloopError, match="Method is 1"):
        wiring.check_edits({"ServoFile": {"THSSBrDp": 30}}, 60)


def test_actuators_that_the_deck_lacks_are_refused(tmp_path):
    with pytest.raises(WindloopError, match=r"^.*AFTabMod.*\n.*CCmode.*\n.*StC_CMODE.*$"):
        said(NREL5MW, commanding(tmp_path, "yaw", "brake", "airfoil", "cables", "dampers"))


def test_a_yaw_torque_from_a_controller_that_declares_a_rate_is_refused(tmp_path):
    with pytest.raises(WindloopError, match=r"mine.py, line 5: .* yaw_torque"):
        said(NREL5MW, commanding(tmp_path, "yaw", command="yaw_torque=1e6"))


def test_modules_that_a_controller_or_a_run_cannot_use_are_refused(tmp_path):
    rigid = rigid_deck(tmp_path / "rigid")
    for controller, duration in ("collective-mpc", None), (commanding(tmp_path), 60):
        with pytest.raises(WindloopError, match="CompElast is 3"):
            said(rigid, controller, duration=duration)
    with pytest.raises(WindloopError, match="CompAero"):
        said(edited_deck(tmp_path / "disc", fst={"CompAero": 1}), "collective-mpc")
    with pytest.raises(WindloopError, match="CompInflow"):
        said(edited_deck(tmp_path / "still", fst={"CompInflow": 0}), "ipc-mpc[lidar=true]")


@needs_openfast
def test_a_rigid_rotor_runs(tmp_path):
    with pytest.warns(UserWarning, match="zero for root moments"):
        wired = attach(rigid_deck(tmp_path / "a"), commanding(tmp_path), tmp_path / "out")
    assert run_openfast(wired)["GenTq"][-1] == pytest.approx(40, rel=1e-3)


@needs_openfast
def test_a_deck_set_up_for_simulink_and_linearization_runs_and_yaws_by_torque(tmp_path):
    case = edited_deck(
        tmp_path / "a",
        fst={"TMax": 1, "Linearize": True},
        elastodyn={"YawDOF": False, "NacYaw": 10},
        servodyn={"PCMode": 4, "HSSBrMode": 4},
    )
    with pytest.warns(UserWarning, match="Linearize|HSSBrMode"):
        wired = Deck(attach(case, commanding(tmp_path, "yaw_torque", command="yaw_torque=2e7"), tmp_path / "out"))
    wired.elastodyn.add_outputs(["NacYaw"])
    wired.save()
    # Half of torque over inertia, which is 2.3e7 kg·m² for nacelle and rotor, is 25°. The air takes some.
    assert 15 < run_openfast(wired.path)["NacYaw"][-1] - 10 < 27


@needs_openfast
@needs_rosco
def test_roscos_external_controller_runs_from_the_copy_alone(tmp_path):
    from windloop.controllers.rosco import RoscoInput, rosco_library

    case = edited_deck(tmp_path / "a", fst={"TMax": 0.1})
    inner, shipped = case.with_name("inner"), ROSCO_CASES / "NREL-5MW"
    inner.mkdir()
    shutil.copy(rosco_library(), inner / "other.so")
    for folder in case.parent, inner:
        shutil.copy(shipped / "Cp_Ct_Cq.NREL5MW.txt", folder)
        file = RoscoInput(shipped / "DISCON.IN")
        file.set("LoggingLevel", 0)
        if folder != inner:
            file.update({"Ext_Mode": 1, "DLL_FileName": "inner/other.so", "DLL_InFile": "inner/DISCON.IN"})
        (folder / "DISCON.IN").write_text(file.text)
    with pytest.raises(WindloopError, match="DLL_FileName names no file"):
        attach(case, "rosco", tmp_path / "out", settings={"DLL_FileName": "gone.so"})
    wired = attach(case, "rosco", tmp_path / "out")
    shutil.rmtree(case.parent)
    assert run_openfast(wired).duration == pytest.approx(0.1)
