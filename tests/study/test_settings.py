"""Each setting is declared once, and checked as it is given."""

import numpy as np
import pytest

from noma_opt import InputError, run_study

RING = {"antennas": 8, "users": 2, "draws": 1, "allocators": "equal"}
RING |= {"ring": (10, 50), "power_dbm": 30, "noise_dbm": -90}


@pytest.mark.parametrize("name", ["path_loss_exponent", "carrier_ghz", "seed", "noise_dbm"])
def test_a_number_means_the_same_in_any_type(name, tmp_path):
    spellings = (3, 3.0, np.int64(3), np.float64(3))
    assert len({run_study(**RING | {name: x}, out=tmp_path)["run"][0] for x in spellings}) == 1


def test_a_ring_may_be_an_array_and_zero_has_no_sign():
    first = run_study(**RING | {"ring": np.array([10, 50]), "min_rate": -0.0})
    assert first["run"][0] == run_study(**RING, min_rate=0)["run"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"out": 3}, "out must be a path"),
        ({"repair": "yes"}, "repair must be true or false"),
        ({"ring": 10}, "ring takes 2 numbers, inner and outer"),
        ({"ring": (50, 10)}, "outer radius"),
        ({"carrier_ghz": "28"}, "carrier_ghz must be a finite number"),
        ({"time_limit": 0}, "time_limit must be above 0"),
        ({"draws": 0}, "draws must be at least 1"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**RING | settings)
