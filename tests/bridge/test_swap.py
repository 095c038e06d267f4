from array import array

import pytest

from windloop.bridge import Measurement
from windloop.bridge.swap import TABLE

# Fill_avrSWAP and Retrieve_avrSWAP in OpenFAST v5.0.0's BladedInterface.f90.
SENT = {*range(1, 38), 49, 50, 51, 53, 54, *range(60, 65), 66, 69, 70, 71, *range(73, 79), 82, 83, 84, 95, 96}
SENT |= {109, 110, 111, 112, 117, 129, *range(1000, 1019), *range(2001, 2501)}
READ = {35, 36, *range(41, 46), 47, 48, 107, 120, 121, 122, 2601, 2807}


def numbered(length=3300, **records):
    """Each record holds its own number."""
    swap = array("f", range(1, length + 1))
    for number, value in {"r61": 3, **records}.items():
        swap[int(number[1:]) - 1] = value
    return Measurement(swap, 0.0, 0.0125)


@pytest.mark.parametrize(("direction", "records"), [("in", SENT), ("out", READ)])
def test_table_covers_what_openfast_exchanges(direction, records):
    assert records <= {number for row in TABLE if row.direction == direction for number in row.numbers}


def test_signals_read_their_records():
    m = numbered()
    assert (m.generator_speed, m.rotor_speed, m.azimuth, m.tower_side_side_acceleration) == (20, 21, 60, 54)
    assert (m.pitch, m.root_moment) == ((4, 33, 34), (30, 31, 32))
    assert m.platform_velocity == tuple(range(1007, 1013))
    assert m.damper_velocity[1] == (2829, 2830, 2831)
    assert numbered(r61=2).pitch == (4, 33)
    assert numbered(r25=165, r26=2).torque_table == ((165, 166), (167, 168))


def test_lidar_blocks():
    m = numbered(r2001=1, r2002=4, r2003=1)
    assert (m.lidar_speed, m.lidar_z) == ((2005, 2006, 2007, 2008), (2017, 2018, 2019, 2020))


def test_short_array_of_an_older_host_reads_as_zeros():
    m = numbered(length=164)
    assert (m.lidar_speed, m.platform_position) == ((), (0.0,) * 6)


def test_made_from_names():
    m = Measurement.of(time=2.5, pitch=0.25, root_moment=(1, 2, 3))
    assert (m.time, m.pitch, m.root_moment) == (2.5, (0.25, 0.25, 0.25), (1, 2, 3))


def test_a_lidar_made_from_names_keeps_its_blocks_apart():
    blocks = {"lidar_speed": (9, 11), "lidar_x": (-80, -90), "lidar_y": (1, 2), "lidar_z": (70, 110)}
    m = Measurement.of(lidar_type=1, lidar_beams=2, **blocks)
    assert {name: getattr(m, name) for name in blocks} == blocks
