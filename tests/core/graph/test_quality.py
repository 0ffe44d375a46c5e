"""The quality table, line by line."""

import numpy as np
import pytest

from tests.core.graph.plant import Plant
from tests.running import SECOND, filtered
from thermofuse import Graph, Quality, Readings, Reason, Status, UsageError
from thermofuse.events import LinkLost, Service, Tick


def test_a_lost_member_degrades_then_too_few_are_left_then_the_value_is_held_then_bad():
    plant = Plant(hold_for="10s")
    plant.read(A=20, B=21, C=22)
    assert (plant.says("Tank"), plant["Tank"].value) == ("good", 21)
    plant.read(A=np.nan, B=21, C=22)
    assert plant.says("Tank") == "good degraded"
    assert (plant["Tank"].excluded, plant["Tank"].excluded_why) == (("A",), ("sensor",))
    plant.read(B=np.inf, C=22)
    assert (plant.says("Tank"), plant["Tank"].value) == ("uncertain too-few", 22)
    plant.read(C=22, status=Status.BAD)
    plant.wait(5)
    held = plant.of("Tank")[-5:]
    assert {(str(each.reason), each.value) for each in held} == {("held", 22)}
    assert np.all(np.diff([each.sigma for each in held]) > 0)
    plant.wait(5)
    assert plant.says("Tank") == "bad sensor"
    assert (plant["Tank"].value, plant["Tank"].sigma, plant["Tank"].rate) == (None, None, None)
    plant.read(A=20, B=21, C=22)
    assert (plant.says("Tank"), plant["Tank"].excluded) == ("good", ())


def test_a_bad_tag_gives_no_further_rows():
    plant = Plant(hold_for="3s")
    plant.read(A=20, B=20, C=20)
    plant.wait(20)
    assert plant.says("Tank") == "bad stale"
    rows = len(plant.history)
    plant.wait(20)
    assert len(plant.history) == rows


def test_a_lost_link_holds_then_is_bad_and_a_confirmation_ends_that():
    plant = Plant()
    plant.read(A=20, B=21, C=22)
    plant.feed(LinkLost(plant.now + 1, "plc"))
    assert plant.says("A") == plant.says("Tank") == "uncertain held"
    plant.wait(31)
    assert plant.says("A") == plant.says("Tank") == "bad no-link"
    plant.wait(1, confirming=True)
    assert (plant.says("Tank"), plant["Tank"].value) == ("good", 21)


def test_readings_queued_during_a_cut_each_get_their_fused_row():
    plant = Plant()
    plant.read(A=20, B=20, C=20)
    cut = plant.now
    plant.feed(LinkLost(cut + 1, "plc"))
    plant.wait(5)
    plant.now = cut
    for value in (21, 22, 23):
        plant.read(A=value, B=value, C=value)
    assert [(r.time - cut, r.value) for r in plant.of("Tank")[-3:]] == [
        (SECOND, 21),
        (2 * SECOND, 22),
        (3 * SECOND, 23),
    ]


def test_a_sensor_that_was_bad_before_a_cut_is_bad_for_that_reason_after_it():
    plant = Plant({"A": {}})
    plant.read(A=20, status=Status.BAD)
    plant.feed(LinkLost(plant.now + 1, "plc"))
    plant.wait(5, confirming=True)
    assert plant.says("A") == "bad sensor"


def test_after_a_reload_nothing_goes_on_using_a_changed_tag_s_old_value():
    plant = Plant()
    plant.read(A=20, B=21, C=22)
    plant.graph = Graph(Plant(range=[0, 50]).graph.config, plant.graph)
    plant.wait(1)
    assert (plant.says("A"), plant.says("Tank")) == ("bad waiting", "uncertain held")


def test_a_fusion_that_a_reload_changes_starts_from_its_steady_members():
    plant = Plant()
    for _ in range(5):
        plant.read(after=10, A=20, B=21, C=22)
    plant.graph = Graph(Plant(min_good=3).graph.config, plant.graph)
    plant.history.clear()
    plant.wait(1, confirming=True)
    assert [(str(each.quality), each.value) for each in plant.of("Tank")] == [("good", 21)]


def test_a_source_whose_times_lag_gets_no_repeats_between_its_readings():
    plant = Plant({"A": {}})
    for value in range(20, 40):
        plant.wait(1, confirming=True)
        plant.feed(Readings.from_rows([("A", plant.now - 2 * SECOND, value, Status.GOOD)]))
    assert [each.value for each in plant.history] == list(range(20, 40))


def test_rare_changes_do_not_slow_the_following_of_the_next():
    plant = Plant({"A": {}}, estimator="auto")
    for value, pause in ((20, 40), (20.1, 100), (20, 25), (30, 6)):
        plant.read(A=value)
        plant.wait(pause, confirming=True)
    assert plant["A"].value == pytest.approx(30, abs=0.1)


def test_members_that_have_not_reported_are_waiting():
    plant = Plant()
    plant.read(A=20)
    assert plant.says("Tank") == "uncertain too-few"
    assert plant["Tank"].excluded_why == ("waiting", "waiting")


def test_an_uncertain_source_is_passed_on_and_serves_only_when_needed():
    plant = Plant()
    plant.read(A=20, B=21, C=22)
    plant.read(A=30, status=Status.UNCERTAIN)
    assert plant.says("A") == "uncertain source"
    assert (plant.says("Tank"), plant["Tank"].excluded_why) == ("good degraded", ("source",))
    plant.read(B=21, status=Status.UNCERTAIN)
    assert (plant.says("Tank"), plant["Tank"].value) == ("uncertain source", 22)


def test_a_pair_that_stands_apart_disagrees():
    tags = {"A": {}, "B": {}, "T": {"fuse": ["A", "B"]}}
    plant = Plant(tags, fusion={"type": "median", "tolerance": 1})
    plant.read(A=20, B=25)
    assert plant.says("T") == "uncertain disagree"
    plant.read(A=20, B=np.nan)
    assert plant.says("T") == "good degraded"


def test_a_steady_value_on_a_live_link_stays_good():
    plant = Plant(hold_for="3s", estimator="auto", fusion="auto")
    plant.read(A=20, B=20.1, C=20.2)
    plant.wait(60, confirming=True)
    assert {result.quality for result in plant.history} == {Quality.GOOD}


@pytest.mark.parametrize("estimator", ["auto", "kalman", "lag", "mp-huber", "cksf", "fading-ukf"])
def test_one_change_and_then_silence_is_followed_to_its_end(estimator):
    plant = Plant({"A": {}}, estimator=estimator)
    plant.read(A=20)
    plant.wait(100, confirming=True)
    plant.read(A=30)
    plant.wait(120, confirming=True)
    assert plant["A"].value == pytest.approx(30, abs=0.05)


def test_a_slow_sensor_s_held_values_are_no_evidence():
    readings = np.random.default_rng(0).normal(20, 0.1, 40)
    plant = Plant({"A": {}}, estimator={"type": "kalman", "noise": 0.1, "process_noise": 0.001})
    for value in readings:
        plant.read(A=value)
        start = len(plant.history)
        plant.wait(9, confirming=True)
        assert all(each.sigma >= plant.history[start - 1].sigma for each in plant.history[start:])
    assert len(plant.history) < len(readings) + 20  # repeats only until its pace is known
    assert {result.quality for result in plant.history} == {Quality.GOOD}


def test_the_default_hold_follows_a_slow_tag():
    values = [20, 20.1, 20, np.nan, np.nan, np.nan, 20]
    rows = filtered(values, "none", seconds=np.arange(7) * 900)
    assert list(rows["reason"][3:]) == [Reason.HELD, Reason.HELD, Reason.SENSOR, Reason.NONE]


def test_in_a_file_a_silent_member_goes_stale():
    plant = Plant()
    plant.read(A=20, B=21, C=22)
    for _ in range(31):
        assert plant.says("Tank") == "good"
        plant.read(B=21, C=22)
    assert (plant.says("Tank"), plant["Tank"].excluded_why) == ("good degraded", ("stale",))


def test_an_old_reading_does_not_stay_good():
    plant = Plant({"A": {}})
    plant.wait(1)
    plant.feed(Readings.from_rows([("A", plant.now - 600 * SECOND, 20, Status.GOOD)]))
    plant.feed(Tick(plant.now))
    assert plant.says("A") == "bad stale"


def test_a_historian_that_delivers_in_late_batches_does_not_flicker():
    plant = Plant({"A": {}})
    for _ in range(10):
        plant.wait(10)
        times = plant.now - np.arange(18, 8, -1) * SECOND
        plant.feed(Readings(["A"], 0, times, np.linspace(20, 21, 10)))
    assert {result.quality for result in plant.history} == {Quality.GOOD}


def test_a_late_member_revises_its_time_and_is_counted_once():
    plant = Plant(fusion="counting")
    plant.read(A=20, B=20, C=20)
    plant.read(A=23)
    plant.read(after=0, B=23)
    plant.read(after=0, C=23)
    assert [(r.value, r.sigma, r.rate) for r in plant.of("Tank")[1:]] == [
        (21, 4, 1),
        (22, 5, 1),
        (23, 6, 1),
    ]


def test_a_late_or_repeated_time_makes_no_negative_step():
    rows = filtered([20, 21, 22, 23, 24], "kalman", seconds=[0, 10, 10, 5, 11])
    assert list(rows["step"]) == [0, 10, 0, 0, 1]
    assert list(rows["time"] // SECOND) == [0, 10, 10, 5, 11]


def test_members_are_converted_to_the_fused_unit_sigma_too():
    tags = {"A": {"unit": "degF"}, "B": {"unit": "K"}, "T": {"fuse": ["A", "B"], "unit": "°C"}}
    plant = Plant(tags, estimator={"type": "none", "noise": 0.9})
    plant.read(A=212, B=373.15)
    members = plant.graph.members("T")
    assert plant["T"].value == pytest.approx(100)
    assert (members["A"].sigma, members["B"].sigma) == pytest.approx((0.5, 0.9))


def test_an_extra_input_is_read_as_of_its_user_and_in_its_unit():
    plant = Plant({"T": {"convert": {"type": "plus", "tag": "J"}}, "J": {"unit": "degF"}})
    assert plant.graph.tags == ("J", "T")
    plant.read(T=20)
    assert plant.says("T") == "bad sensor"
    plant.read(J=212, T=20)
    assert plant["T"].value == pytest.approx(21)


def test_a_sensor_out_of_service_is_left_out_until_it_is_back():
    plant = Plant()
    plant.read(A=20, B=21, C=22)
    plant.feed(Service(plant.now + 1, "A", False))
    plant.read(A=99, B=21, C=22)
    assert plant.says("A") == "bad out-of-service"
    assert plant["Tank"].excluded_why == ("out-of-service",)
    plant.feed(Service(plant.now + 1, "A", True))
    plant.read(A=20, B=21, C=22)
    assert plant.says("Tank") == "good"


@pytest.mark.parametrize("by", ["raising", "nan", "negative", "none"])
def test_a_plugin_that_fails_spoils_its_own_row_is_restarted_and_logged_once(by, caplog):
    plant = Plant({"A": {"estimator": {"type": "flaky", "by": by}}, "B": {}})
    values = [20, 20, 60, 20, 20, 60, 60, 20]
    times = np.arange(8) * SECOND
    plant.feed(Readings.from_series({"A": (times, values), "B": (times, values)}))
    assert [each.sigma for each in plant.of("A")] == [1, 2, None, 1, 2, None, None, 1]
    assert plant.of("A")[2].reason == Reason.PLUGIN
    assert [each.value for each in plant.of("B")] == values
    assert sum("flaky" in record.message for record in caplog.records) == 1


def test_a_conversion_that_raises_spoils_only_that_reading():
    plant = Plant({"J": {}, "T": {"convert": {"type": "plus", "tag": "J"}}})
    plant.read(J=0)
    plant.feed(Readings(["T"], 0, plant.now + np.arange(5) * SECOND, [11, 12, 13, 14, 15]))
    assert [each.value for each in plant.of("T")] == [11, 12, None, 14, 15]
    assert plant.of("T")[2].reason == Reason.PLUGIN


@pytest.mark.parametrize(
    "code", [32767, 3276.7, np.float32(3276.7), -32768, -127, 9999, -9999, -1e38]
)
def test_a_fault_code_is_bad_however_long_it_lasts(code):
    rows = filtered([code, 20, 20.1, *[code] * 500, 20], "none")
    assert np.nanmax(np.abs(rows["value"] - 20)) < 0.2
    assert rows["reason"][0] == rows["reason"][-2] == Reason.SENSOR
    assert rows["quality"][-1] == Quality.GOOD


def test_a_code_that_is_reached_gradually_or_allowed_is_a_measurement():
    assert list(filtered([-126, -127, -128], "none")["value"]) == [-126, -127, -128]
    assert filtered([20, 9999], "none", fault_codes=False)["value"][-1] == 9999


def test_85_is_set_aside_only_after_a_jump():
    rows = filtered([21, 85, 21], "none")
    assert list(rows["value"]) == [21, 21, 21]
    assert (rows["quality"][1], rows["reason"][1]) == (Quality.GOOD, Reason.OUTLIER)
    assert list(filtered([84.9, 85, 85.1], "none")["value"]) == [84.9, 85, 85.1]
    assert filtered([21, 85, 85, 85], "none")["value"][-1] == 85
    assert np.nanmax(filtered([21.0625, *[85] * 100], "none")["value"]) == 21.0625


def test_an_out_of_range_reading_never_reaches_the_filter():
    rows = filtered([20, 20, 101, -1, 20], "kalman", range=[0, 100])
    assert list(rows["value"]) == [20] * 5
    assert list(rows["reason"][2:4]) == [Reason.HELD] * 2


def test_a_reading_for_an_unknown_or_fused_tag_is_refused():
    with pytest.raises(UsageError, match='no read tag "Tank"'):
        Plant().read(Tank=20)
