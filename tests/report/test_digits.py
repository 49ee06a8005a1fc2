"""How many digits a printed number has."""

import numpy as np
import pandas as pd
import pytest

from noma_opt.report.digits import estimates, percent


def test_a_share_reads_0_or_100_percent_only_if_it_is():
    shares = [0, 1e-4, 0.075, 1 - 1e-4, 1, np.nan]
    assert list(map(percent, shares)) == ["0%", "<0.1%", "7.5%", ">99.9%", "100%", "-"]


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (171.502, 8.48, "171.5 ± 8.5"),
        (116.7, 13.2, "117 ± 13"),
        (0.22234, 0.0582, "0.222 ± 0.058"),
        (5.123, 0.0996, "5.12 ± 0.10"),
        (-1e-9, 1e-9, "0.0000 ± 0.0000"),
        (39.7712, np.nan, "39.77"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_mean_has_the_digits_that_its_interval_supports(mean, half, text):
    assert estimates(pd.DataFrame({"mean": [mean], "ci_high": [mean + half]}), 4) == [text]


def test_a_link_that_has_faded_out_gets_no_long_row_of_zeros(cli, tmp_path):
    np.save(tmp_path / "G.npy", [[4.0, 3.0], [3.0, 1.0]])
    flags = ["--gains", tmp_path / "G.npy", "--noise=0.1", "--power-cap=1", "--allocators=wmmse"]
    assert "0.00000" not in cli("compare", *flags).out
