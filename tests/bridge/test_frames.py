import math

import pytest

from support import Host, edited_deck
from windloop.bridge import WindloopError

SHOW = "def step(self, m):\n    self.log(up=m.azimuth_from_up, raw=m.azimuth, fa=m.nacelle_acceleration[0], ss=m.nacelle_acceleration[1])\n    return Command(0, 0)"  # noqa: E501


def seen(host):
    host.step()
    host.finish()
    return [float(cell) for cell in host.log.read_text().split()[1].split(",")[-4:]]


@pytest.mark.parametrize("named", [True, False], ids=["under-case", "by-root-name"])
def test_a_turned_deck_gives_the_same_signals(tmp_path, named):
    """Nacelle at 60°, sent as 40° from a north of 20°. It accelerates by 2 along its own axis and by 1 across."""
    deck = edited_deck(tmp_path / "deck", elastodyn={"AzimB1Up": 90, "NacYaw": 60}, servodyn={"NacYaw_North": 20})
    deck = deck.rename(deck.with_name("case.fst"))
    along = (2 + 1j) * complex(0.5, math.sqrt(0.75))
    host = Host(tmp_path / "deck", SHOW, 'case.deck = "case.fst"' * named, yaw=math.radians(40), azimuth=1.0)
    host.set(tower_fore_aft_acceleration=along.real, tower_side_side_acceleration=along.imag)
    assert seen(host) == pytest.approx([1 + 1.5 * math.pi, 1, 2, 1], abs=1e-6)


def test_a_platforms_yaw_turns_the_tower_too(tmp_path):
    host = Host(tmp_path, SHOW, yaw=0.5, platform_position=[0, 0, 0, 0, 0, 0.5], tower_fore_aft_acceleration=2)
    assert seen(host)[2:] == pytest.approx([2, 0])


def test_a_lost_sensor_spares_the_other_at_a_small_yaw(tmp_path):
    host = Host(tmp_path, SHOW, yaw=1e-3, tower_fore_aft_acceleration=2, tower_side_side_acceleration=math.nan)
    assert seen(host)[2] == pytest.approx(2)


def test_an_unreadable_deck_stops_only_a_controller_that_needs_it(tmp_path):
    config = 'case.deck = "gone.fst"'
    assert Host(tmp_path / "a", "def step(self, m): return Command(0, 5)", config).step()[0, 3] == 5
    with pytest.raises(WindloopError, match=r"zeros of azimuth and yaw are unknown.*gone\.fst"):
        Host(tmp_path / "b", SHOW, config).step()
