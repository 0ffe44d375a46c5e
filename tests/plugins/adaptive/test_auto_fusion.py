import numpy as np
import pytest
from scipy.signal import lfilter

from tests import running
from tests.running import SECOND, graph_of, nanoseconds
from thermofuse import Estimates, Quality, Readings, Reason

CLOCK = np.arange(4000.0)
TRUTH = 40 + np.sin(CLOCK / 300)
LATER = CLOCK >= 1500
NAMES = ["S0", "S1", "S2"]


def sensors(sigmas=(0.1, 0.1, 0.1), truth=TRUTH, seed=1):
    return (
        truth[:, None] + np.random.default_rng(seed).normal(size=(len(truth), len(sigmas))) * sigmas
    )


def fused(*arguments, **keys):
    """Without the rows that a later one revises."""
    estimates = running.fused(*arguments, **keys)
    return estimates.where(np.append(np.diff(estimates.rows["time"]) != 0, True))


def error(estimates: Estimates, truth=TRUTH, start=200):
    return np.sqrt(np.mean((estimates.rows["value"] - truth)[start:] ** 2))


def verdicts(estimates):
    return {pair for row in estimates for pair in zip(row.excluded, row.excluded_why, strict=True)}


def all_good(estimates):
    return (estimates.rows["quality"] == Quality.GOOD).all()


def lagged(signal, readings):
    pole = np.exp(-1 / readings)
    return signal[0] + lfilter([1 - pole], [1, -pole], signal - signal[0])


def spoil(readings, fault, during=LATER):
    column = readings[:, 0]
    column[during] = {
        "drift": column + 0.002 * (CLOCK - 1500),
        "jump": column + 2,
        "frozen": np.full_like(column, column[1500]),
        "noisy": column + np.random.default_rng(9).normal(size=len(column)),
    }[fault][during]
    return readings


def feed(graph, readings, start=0):
    times = nanoseconds(start + np.arange(len(readings)))
    series = {name: (times, column) for name, column in zip(NAMES, readings.T, strict=True)}
    return graph.feed(Readings.from_series(series)).of("F")


def three():
    return graph_of({**{name: {} for name in NAMES}, "F": {"fuse": NAMES}})


def test_members_are_weighted_by_their_noise_and_their_offsets_are_learned():
    graph = three()
    feed(graph, sensors((0.05, 0.1, 0.2)) + np.array([0.3, 0, -0.3]))
    members = graph.members("F").values()
    assert [each.weight for each in members] == pytest.approx([16 / 21, 4 / 21, 1 / 21], abs=0.07)
    assert [each.offset for each in members] == pytest.approx([0.3, 0, -0.3], abs=0.02)


@pytest.mark.parametrize("seed", [496, 1241])
def test_an_offset_from_unlucky_first_readings_is_unlearned(seed):
    """In these starts a member's first readings look quiet, and far from the others."""
    graph = three()
    rows = feed(graph, sensors(truth=np.full(600, 42.0), seed=seed)).rows
    assert np.median(rows["sigma"][-50:]) < 0.03
    assert min(each.weight for each in graph.members("F").values()) > 0.2


@pytest.mark.parametrize("count", [3, 4, 7])
@pytest.mark.parametrize("fault", ["drift", "jump", "frozen", "noisy"])
def test_a_faulty_member_is_named_with_its_fault_and_does_no_harm(fault, count):
    estimates = fused(spoil(sensors((0.1,) * count), fault))
    assert verdicts(estimates) == {("S0", fault)}
    assert estimates.rows["reason"][-1000:].tolist() == [Reason.DEGRADED] * 1000
    assert error(estimates) < 0.022
    assert all_good(estimates)


@pytest.mark.parametrize("fault", ["drift", "jump", "frozen", "noisy"])
def test_a_member_that_behaves_again_is_taken_back(fault):
    graph = three()
    results = list(feed(graph, spoil(sensors(), fault, LATER & (CLOCK < 2500))))
    assert results[2520].excluded == ("S0",)
    assert not any(result.excluded for result in results[2800:])
    assert graph.members("F")["S0"].weight > 0.25


@pytest.mark.parametrize("fault", ["frozen", "noisy"])
def test_one_of_a_pair_is_blamed_on_evidence(fault):
    estimates = fused(spoil(sensors((0.1, 0.1)), fault))
    assert verdicts(estimates) == {("S0", fault)}
    assert error(estimates) < 0.037


@pytest.mark.parametrize("move", [2.0 * LATER, np.clip(0.2 * (CLOCK - 1500), 0, 65)])
def test_the_one_of_a_pair_that_moves_is_not_presumed_guilty(move):
    """The other may have come off."""
    readings = sensors((0.1, 0.1))
    readings[:, 0] += move
    estimates = fused(readings)
    assert not verdicts(estimates)
    assert (estimates.rows["reason"][1530:] == Reason.DISAGREE).all()


def test_a_pair_that_drifts_apart_disagrees_and_its_sigma_says_so():
    estimates = fused(spoil(sensors((0.1, 0.1)), "drift"))
    rows = estimates.rows
    assert not verdicts(estimates)
    assert (rows["reason"][2300:] == Reason.DISAGREE).all()
    assert np.count_nonzero(np.diff(rows["quality"])) == 1
    assert (np.abs(rows["value"] - TRUTH) < 2 * rows["sigma"])[2300:].all()


@pytest.mark.parametrize("offsets", [(0, 2, 4), (0, 0, 3, 3), (0, 3)])
def test_members_with_no_majority_disagree_from_the_start(offsets):
    estimates = fused(sensors((0.1,) * len(offsets)) + offsets)
    assert not verdicts(estimates)
    assert (estimates.rows["reason"] == Reason.DISAGREE).all()


@pytest.mark.parametrize("offsets", [(0, 0, 0.6), (0, 0, 8), (-0.1, 0.1, 3), (0, 0, 0, 2, 3)])
def test_members_that_are_off_from_the_start_do_not_pull_the_result(offsets):
    readings = sensors((0.1,) * len(offsets)) + offsets
    estimates = fused(readings)
    assert error(estimates, start=0) < 0.025
    assert {name for name, _ in verdicts(estimates)} == {
        f"S{index}" for index, offset in enumerate(offsets) if offset > 1
    }


@pytest.mark.parametrize("lost", range(3))
def test_losing_and_regaining_a_member_moves_nothing(lost):
    readings = sensors() + np.array([-0.5, 0, 0.5])
    whole = fused(readings).rows["value"]
    readings[1500:2500, lost] = np.nan
    assert np.abs(fused(readings).rows["value"] - whole).max() < 0.05


def test_a_very_slow_drift_is_excluded_in_the_end():
    readings = sensors(truth=np.full(150_000, 40.0))
    readings[:, 0] += 1e-5 * np.arange(len(readings))
    estimates = fused(readings)
    assert verdicts(estimates) == {("S0", "drift")}
    assert error(estimates, 40) < 0.012


def test_a_step_that_all_see_is_followed_at_once():
    truth = TRUTH + 3 * LATER
    estimates = fused(sensors(truth=truth))
    assert np.abs(estimates.rows["value"] - truth)[20:].max() < 0.2
    assert not verdicts(estimates)


@pytest.mark.parametrize("lags", [(1, 8, 30), (0.1, 0.1, 60), (0.1, 30, 30), (0.1, 25), (3, 10)])
@pytest.mark.parametrize("truth", [40 + 20.0 * LATER, 40 + 10 * np.sin(CLOCK / 60)])
def test_different_response_times_are_no_fault(lags, truth):
    seen = np.column_stack([lagged(truth, lag) for lag in lags])
    estimates = fused(seen + sensors((0.1,) * len(lags), 0 * truth))
    values = estimates.rows["value"]
    assert not verdicts(estimates)
    assert all_good(estimates)
    assert (np.clip(values, seen.min(axis=1), seen.max(axis=1)) - values).std() < 0.08


@pytest.mark.parametrize("turns", [((3, 0), (3, 1), (3, 2)), ((1, 0), (5, 2), (10, 3))])
@pytest.mark.parametrize("jump", [0, 2])
def test_members_may_report_at_their_own_rates_and_moments(turns, jump):
    truth = TRUTH + 3 * (CLOCK >= 1000)
    readings = sensors(truth=truth)
    readings[LATER, 0] += jump
    for column, (every, phase) in zip(readings.T, turns, strict=True):
        column[CLOCK % every != phase] = np.nan
    heard = ~np.isnan(readings).all(axis=1)
    estimates = fused(readings)
    assert verdicts(list(estimates)[10:]) == ({("S0", "jump")} if jump else set())
    assert np.abs(estimates.rows["value"] - truth[heard])[1004:].max() < 0.3


def test_coarse_members_that_stand_still_are_not_frozen():
    truth = 20 + 0.6 * np.sin(CLOCK / 500) * LATER
    readings = sensors((0.01,) * 3, truth) + np.array([0, 0.1, 0.2])
    assert not verdicts(fused(np.round(readings / [1 / 16, 0.1, 0.5]) * [1 / 16, 0.1, 0.5]))


def test_fusing_fused_tags_does_no_harm():
    readings, times = sensors((0.1,) * 9), nanoseconds(CLOCK)
    series = {f"S{index}": (times, column) for index, column in enumerate(readings.T)}
    groups = {f"G{index}": {"fuse": list(series)[index::3]} for index in range(3)}
    graph = graph_of({**{name: {} for name in series}, **groups, "F": {"fuse": list(groups)}})
    estimates = graph.feed(Readings.from_series(series))
    top, group = (
        part.where(np.append(np.diff(part.rows["time"]) != 0, True))
        for part in (estimates.of("F"), estimates.of("G0"))
    )
    assert not verdicts(top)
    assert error(top) < 0.9 * error(group)
    assert np.mean(np.abs(top.rows["value"] - TRUTH) < 2 * top.rows["sigma"]) > 0.85


def test_fahrenheit_and_stretched_time_give_the_same_result():
    readings = spoil(sensors(), "drift")
    readings[3000:3200, 1] = np.nan
    usual = fused(readings, hold_for=30)
    other = fused(readings * 1.8 + 32, seconds=60 * CLOCK, unit="degF", hold_for=1800)
    np.testing.assert_allclose(other.rows["value"], usual.rows["value"] * 1.8 + 32, atol=1e-6)
    np.testing.assert_allclose(other.rows["sigma"], usual.rows["sigma"] * 1.8, rtol=1e-5)
    assert [row.excluded_why for row in other] == [row.excluded_why for row in usual]


@pytest.mark.parametrize("pause", [5, 600])
@pytest.mark.parametrize("seed", range(4))
def test_a_warm_restart_keeps_the_value_and_the_verdict(pause, seed):
    readings = spoil(sensors(truth=np.full(len(CLOCK), 40.0), seed=seed), "jump")
    before, after = three(), three()
    *_, last = feed(before, readings[:3000])
    for tag in before.tags:
        after.load(tag, before.save(tag))
    for index, name in enumerate(NAMES):
        time = (3000 + pause) * SECOND + index * 1000
        *_, result = after.feed(Readings([name], 0, [time], [readings[3000, index]])).of("F")
        assert abs(result.value - last.value) < result.sigma
        assert result.excluded_why[0] == "jump"
    assert result.quality == Quality.GOOD


def test_thirty_days_of_healthy_sensors_raise_no_alarm():
    graph, day = three(), np.arange(86400)
    truth = 40 + 2 * np.sin(2 * np.pi * day / len(day))
    for number in range(30):
        readings = sensors(truth=truth, seed=number) + np.array([0.2, 0, -0.1])
        estimates = feed(graph, readings, number * len(day))
        assert not estimates.rows["exclusion"].any()
        assert all_good(estimates)
    assert abs(estimates.rows["value"][-1] - truth[-1]) < 0.05


@pytest.mark.parametrize("seed", range(10))
def test_wild_input_leaves_it_finite_and_it_finds_its_way_back(seed):
    rng = np.random.default_rng(seed)
    readings = sensors()
    readings[:500] = rng.choice([0, 1e-9, 1, 1e4, np.nan], (500, 3)) * rng.integers(-2, 3, (500, 3))
    estimates = fused(readings)
    assert Reason.PLUGIN not in estimates.rows["reason"]
    assert estimates.rows["reason"][-1] == Reason.NONE
    assert np.abs(estimates.rows["value"][-500:] - TRUTH[-500:]).max() < 0.15


def test_slow_noise_is_known_for_noise_beside_the_neighbours():
    slow = np.column_stack([lagged(column, 3) for column in sensors((0.25,) * 3, 0 * TRUTH).T])
    estimates = fused(TRUTH[:, None] + slow)
    assert error(estimates) < 0.8 * slow.mean(axis=1).std()
    assert np.mean(np.abs(estimates.rows["value"] - TRUTH) < 2 * estimates.rows["sigma"]) > 0.85


def test_one_unlucky_row_is_no_step():
    readings = sensors()
    readings[2000] = TRUTH[2000] + 4.5 * 0.1 / np.sqrt(3)
    assert np.abs(fused(readings).rows["value"] - TRUTH)[200:].max() < 0.1


def test_two_members_that_spike_at_once_are_no_step():
    readings = sensors()
    readings[2000] += [4, 9, 0]
    assert np.abs(fused(readings).rows["value"] - TRUTH)[200:].max() < 0.1
