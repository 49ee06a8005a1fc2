import pytest

from noma_opt import Problem, get_allocator

GAINS, BEAM = [[1, 0], [4, 0], [0, 16]], [0, 0, 1]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("equal", {}, [4, 4, 4]),
        ("fixed", {}, [4.5, 1.5, 6]),
        ("fixed", {"ratio": 2}, [4, 2, 6]),
        ("fractional", {}, [48 / 7, 24 / 7, 12 / 7]),
        ("fractional", {"alpha": 0}, [4, 4, 4]),
        ("scaled-floor", {}, [9.6, 1.92, 0.48]),  # the least powers are 5/4, 1/4 and 1/16
    ],
)
def test_each_rule_gives_the_powers_worked_by_hand(name, options, expected):
    problem = Problem(GAINS, BEAM, noise=1, budget=12, min_rate=1)
    assert get_allocator(name, **options).allocate(problem).power == pytest.approx(expected)


def test_scaled_floor_records_that_there_was_no_floor():
    result = get_allocator("scaled-floor").allocate(Problem(GAINS, BEAM, noise=1, budget=12))
    assert result.power == pytest.approx([4, 4, 4])
    assert "equal power" in result.message


def test_fractional_gives_nothing_to_a_zero_gain():
    problem = Problem([[1, 0], [0, 0]], noise=1, budget=2)
    assert get_allocator("fractional").allocate(problem).power.tolist() == [2, 0]
