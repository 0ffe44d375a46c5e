import numpy as np
import pytest

from benchmarks.papers import figures
from tests.running import fused
from thermofuse import Member, Reason, UsageError
from thermofuse_plugins.fusions.mean import Mean

ZONES = [20.0, 21.0, 24.0, 25.0]
LOST = Member(np.nan, np.nan, np.nan, usable=False, fresh=False, excluded=Reason.STALE)


def running(**settings):
    fusion = Mean(Mean.Settings(**settings), members="AB")
    for _ in range(3):
        fusion.fuse([Member(20, 20, 0.1), Member(24, 24, 0.1)], 1.0)
    return fusion


@pytest.mark.parametrize("weights", [[4, 4, 1, 1], {"S3": 0.1, "S2": 0.1, "S1": 0.4, "S0": 0.4}])
def test_weights_are_a_list_or_a_table(weights):
    rows = fused([ZONES], {"type": "mean", "weights": weights}, "none").rows
    assert rows["value"][-1] == pytest.approx(21.3)


def test_a_lost_or_returning_zone_moves_it_little_at_once_and_then_it_glides():
    found = figures.means(figures.mean, 10)
    assert found["change of the average, K"] > 0.5
    assert found["move when the zone is lost, K"] < 0.05
    assert found["move when it comes back, K"] < 0.05
    assert found["seconds to the new average"] == 60


def test_a_glide_is_straight_keeps_real_movement_and_shows_in_sigma():
    fusion = running(glide=4)
    estimates = [fusion.fuse([Member(0, 20 + rise, 0.1), LOST], 1.0) for rise in range(1, 7)]
    assert [each.value for each in estimates] == pytest.approx([23, 23.5, 24, 24.5, 25, 26])
    assert estimates[0].sigma > 2
    assert estimates[-1].sigma == pytest.approx(0.1)


def test_a_return_during_a_glide_starts_from_where_the_result_is():
    fusion = running(glide=4)
    lines = [[Member(20, 20, 0.1), other] for other in [LOST] * 2 + [Member(24, 24, 0.1)] * 5]
    values = [fusion.fuse(line, 1.0).value for line in lines]
    assert values == pytest.approx([22, 21.5, 21, 21.25, 21.5, 21.75, 22])


def test_without_a_glide_it_is_at_the_new_average_at_once():
    assert running(glide=0).fuse([Member(20, 20, 0.1), LOST], 0.0).value == 20


def test_it_does_not_glide_from_before_a_long_outage():
    fusion = running()
    fusion.fuse([Member(20, 20, 0.1), LOST], 1.0)
    assert fusion.fuse([LOST, Member(30, 30, 0.1)], 3600.0).value == 30


def test_the_members_of_the_first_scan_join_at_once():
    columns = np.where(np.eye(4, dtype=bool), ZONES, np.nan)
    assert fused(columns, "mean", "none", np.arange(4) / 4).rows["value"][-1] == 22.5


def test_its_sigma_holds_when_every_member_errs_alike():
    assert running().fuse([Member(20, 20, 0.1), Member(24, 24, 0.3)], 1.0).sigma == pytest.approx(
        0.2
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "2 numbers for 4 members"),
        ({"S0": 1, "S11": 1}, 'no member "S11" .did you mean "S1"'),
        ({"S0": 1}, 'lacks "S1"'),
        ([1, 0, 1, 1], "above 0"),
        ("heavy", "above 0"),
    ],
)
def test_weights_that_do_not_fit_are_refused(weights, message):
    with pytest.raises(UsageError, match=message):
        fused([ZONES], {"type": "mean", "weights": weights}, "none")
