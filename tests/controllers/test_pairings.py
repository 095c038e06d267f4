"""Features on other controllers than the one that they were written for, and controllers on a turned deck."""

import pytest

from support import edited_deck
from windloop.tools import Study, compare

pytestmark = pytest.mark.slow


def compared(folder, *controllers, time=80, **more):
    study = Study(list(controllers), [18], 1, time, 20, simulator="builtin", **more)
    results = compare(study, folder)
    assert not results.runs["fallbacks"].any() and not results.runs["limited"].any()
    return results


@pytest.mark.parametrize("name", ["collective-mpc", "repetitive-mpc", "economic-mpc", "nonlinear-mpc"])
def test_a_lidar_steadies_the_rotor(tmp_path, name):
    found = compared(tmp_path, name, f"{name}[lidar=true]").ratios().iloc[-1]
    assert found["speed_std_rpm"] < 0.95 and found["pitch_travel_deg_s"] < 1.15


def test_the_memory_can_stand_in_for_ipc_mpcs_model_of_the_harmonics(tmp_path):
    plain = "ipc-mpc[blade_2p=0.001,blade_4p=0.0005,blade_5p=0,blade_7p=0,blade_broadband=0.008,blade_broadband_time=1"
    assert compared(tmp_path, f"{plain}]", f"{plain},memory=true]").ratios().iloc[-1]["blade_del_knm"] < 0.995


@pytest.mark.parametrize("name", ["ipc-mpc", "repetitive-mpc"])
def test_a_turned_deck_is_the_same_turbine(tmp_path, name):
    turned = edited_deck(
        tmp_path / "deck",
        elastodyn={"NacYaw": 60, "AzimB1Up": 90, "Azimuth": 90},
        servodyn={"YawNeut": 60},
        inflow={"PropagationDir": -60},
    )
    plain, other = (
        compared(tmp_path / folder, name, time=40, **case).runs.iloc[0]
        for folder, case in [("plain", {}), ("turned", {"case": turned})]
    )
    for figure in "blade_del_knm", "tower_fa_del_knm", "tower_ss_del_knm", "pitch_travel_deg_s":
        assert other[figure] == pytest.approx(plain[figure], rel=0.05)
