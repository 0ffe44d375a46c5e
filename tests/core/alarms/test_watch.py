"""Which events a plant's faults give, and which they do not."""

import re

import pytest

from tests.core.alarms.simulation import QUICK, TANK, Plant, groups

LONE = {"T": {}}
PAIR = {"A": {}, "B": {}, "Pair": {"fuse": ["A", "B"], "min_good": 2}}


def test_start_up_and_spikes_raise_nothing():
    plant = Plant(TANK | {"T": {}, "Site": {"fuse": ["Tank", "T"], "fusion": "mean"}})
    plant.link(False)
    plant.run(10).link(True)
    plant.silent, plant.broken = {"B", "C"}, {"T"}
    plant.run(3).broken.clear()
    plant.run(60).silent.clear()
    for _ in range(5):
        plant.run(30).errors["A"] = 8
        plant.run(1).errors.clear()
    assert plant.run(10).told == []


def test_what_is_still_wrong_after_start_up_is_told():
    plant = Plant(TANK | LONE | {"U": {"from": "other"}, "V": {}}, **QUICK)
    plant.link(False, "other")
    plant.silent, plant.broken = {"C", "V"}, {"T"}
    assert plant.run(310).told == [
        ("bad", "T", "sensor"),
        ("link-down", "other", "no-link"),
        ("excluded", "C", "waiting"),
        ("bad", "V", "waiting"),
    ]


@pytest.mark.parametrize(
    ("unit", "step", "words"), [("degC", 0.02, "K above"), ("degF", -0.04, "°F below")]
)
def test_a_drifting_member_gives_one_event_and_one_when_it_is_restored(unit, step, words):
    plant = Plant(unit=unit).run(200)
    for second in range(150):
        plant.errors["C"] = second * step
        plant.run(1)
    assert plant.told == [("excluded", "C", "drift")]
    assert re.fullmatch(rf"Tank: C excluded: drift, \d\.\d+ {words} the others", plant.messages[0])
    plant.errors.clear()
    assert plant.run(400).told[1:] == [("restored", "C", "")]
    assert not plant.watch.open


def test_a_failed_member_is_one_alarm_and_its_group_s_quality_another():
    plant = Plant(**QUICK).run(5)
    plant.broken = {"C"}
    plant.run(60).broken.add("B")
    plant.run(60).broken.clear()
    assert plant.run(10).messages == [
        "Tank: C excluded: sensor, its readings are bad or out of range",
        "Tank: B excluded: sensor, its readings are bad or out of range",
        "Tank: uncertain: too-few, fewer than 2 of its 3 members are left",
        "Tank: B restored: after 60 s",
        "Tank: C restored: after 2 min",
        "Tank: good: after 60 s",
    ]


def test_a_lone_sensor_is_uncertain_then_bad_then_good():
    plant = Plant(LONE, **QUICK).run(5)
    plant.silent = {"T"}
    plant.run(60).silent.clear()
    told = [("uncertain", "T", "held"), ("bad", "T", "stale"), ("good", "T", "")]
    assert plant.run(10).told == told
    assert len({entry.alarm for entry in plant.entries}) == 1


@pytest.mark.parametrize(
    ("tags", "stuck", "told"),
    [
        (LONE, "T", [("uncertain", "T", "frozen"), ("good", "T", "")]),
        (TANK, "ABC", [("uncertain", "Tank", "frozen"), ("good", "Tank", "")]),
        (TANK, "C", [("excluded", "C", "frozen"), ("restored", "C", "")]),
    ],
)
def test_a_freeze_is_one_alarm_that_outlasts_a_restart(tags, stuck, told):
    plant = Plant(tags).run(100)
    plant.stuck = set(stuck)
    assert plant.run(100).told == told[:1]
    plant.restart_cold()
    assert plant.run(100).told == told[:1]
    plant.stuck.clear()
    assert plant.run(150).told == told


def test_a_frozen_member_is_not_restored_by_the_others_freezing_too():
    plant = Plant().run(100)
    plant.stuck = {"C"}
    plant.run(100).stuck |= {"A", "B"}
    assert "restored" not in [event for event, *_ in plant.run(100).told]
    assert ("quality", "Tank", None) in plant.watch.open


def test_a_lost_link_of_a_thousand_sensors_is_one_alarm():
    plant = Plant(groups(334), **QUICK, hold_for=2).run(2)
    plant.link(False)
    plant.run(3).link(True)
    assert plant.run(4).messages == [
        "plc: link-down: no answer; 1,002 sensors cannot be read",
        "plc: link-up: after 3 s",
    ]


def test_a_lost_link_neither_hides_nor_ends_other_alarms():
    plant = Plant(TANK | {"A": {"from": "other"}}, **QUICK).run(5)
    plant.broken = {"A"}
    plant.run(5).link(False, "other")
    plant.run(400).broken.add("B")
    plant.run(5).link(True, "other")
    assert plant.run(20).told == [
        ("excluded", "A", "sensor"),
        ("link-down", "other", "no-link"),
        ("excluded", "B", "sensor"),
        ("link-up", "other", ""),
        ("uncertain", "Tank", "too-few"),
    ]


@pytest.mark.parametrize("fault", ["broken", "silent"])
def test_a_flood_is_one_alarm_and_what_outlasts_it_is_named(fault):
    plant = Plant(groups(40) | {"T": {}}, **QUICK, hold_for=6).run(3)
    failed = getattr(plant, fault)
    failed.update(f"S{number}" for number in range(120))
    plant.run(70).broken.add("T")
    assert [told[:2] for told in plant.run(2).told] == [("bad", "plc"), ("uncertain", "T")]
    assert "a flood of alarms, for 160 tags: S0, S1," in plant.messages[0]
    failed.intersection_update({"S7"})
    plant.broken.discard("T")
    told = [told[:2] for told in plant.run(20).told[2:]]
    assert told == [("good", "T"), ("excluded", "S7"), ("good", "plc")]


@pytest.mark.parametrize("mended", [False, True])
def test_a_flood_is_not_raised_again_after_a_restart(mended):
    plant = Plant(groups(30), **QUICK).run(3)
    plant.broken.update(f"S{number}" for number in range(90))
    plant.run(5).restart_cold()
    if mended:
        plant.broken.clear()
    assert [told[0] for told in plant.run(30).told] == ["bad", "good"][: 1 + mended]


@pytest.mark.parametrize(("tags", "period"), [(TANK, 1), (LONE, 1), (PAIR, 1), (TANK, 20)])
def test_a_sensor_that_flaps_for_ten_minutes_is_summarised(tags, period):
    plant = Plant(tags, **QUICK).run(5)
    for _ in range(600 // period):
        plant.broken ^= {next(iter(tags))}
        plant.run(period)
    assert plant.watch.open
    assert any("flapping, 4 times in" in message for message in plant.messages)
    assert len(plant.run(70).entries) < 10
    assert re.search(r"in which it came \d\d+ times", plant.messages[-1])
    assert not plant.watch.open


def test_maintenance_is_two_events_that_name_the_user():
    plant = Plant(TANK | LONE, **QUICK).run(5)
    for tag in "CT":
        plant.service(tag, False)
        plant.run(600).silent.add(tag)
        plant.service(tag, True)
        plant.run(20).silent.clear()
    assert plant.run(10).messages == [
        f"{tag}: {words}"
        for tag in "CT"
        for words in ("out-of-service: by anna", "in-service: by anna, after 10 min")
    ]


@pytest.mark.parametrize("afresh", ["restart", "reload"])
def test_a_fusion_that_has_forgotten_a_fault_does_not_end_its_alarm(afresh):
    plant = Plant().run(200)
    plant.errors["C"] = 3
    assert plant.run(100).told == [("excluded", "C", "jump")]
    assert plant.entries[0].deviation == pytest.approx(3, abs=0.3)
    if afresh == "restart":
        plant.restart_cold()
    else:
        plant.reload(TANK | {"Tank": TANK["Tank"] | {"fusion": "median"}})
    assert len(plant.run(300).told) == 1
    plant.errors.clear()
    assert plant.run(400).told[1:] == [("restored", "C", "")]


def test_a_member_mended_during_a_restart_first_proves_sound():
    plant = Plant().run(200)
    plant.errors["C"] = 3
    plant.run(100).restart_cold()
    plant.errors.clear()
    assert len(plant.run(50).told) == 1
    assert plant.run(20).told[1:] == [("restored", "C", "")]


def test_the_alarm_of_a_tag_that_leaves_the_config_ends():
    plant = Plant(**QUICK).run(5)
    plant.broken = {"C"}
    plant.run(5).reload({"A": {}, "B": {}, "Tank": {"fuse": ["A", "B"]}}, **QUICK)
    assert plant.run(10).told == [("excluded", "C", "sensor"), ("restored", "C", "removed")]


def test_ids_rise_even_when_the_clock_is_set_back():
    plant = Plant(**QUICK).run(5)
    plant.broken = {"A"}
    plant.run(5).watch.offset = -3600 * 10**9
    plant.broken |= {"B", "C"}
    events = [entry.event for entry in plant.run(5).entries]
    assert [event.id for event in events] == sorted({event.id for event in events})
    assert events[1].time < events[0].time
    assert len({event.time for event in events}) == len(events) == 4


STATED = TANK | {"A": {"accuracy": 0.05}, "B": {"accuracy": 0.3}, "C": {"accuracy": 0.3}}


@pytest.mark.parametrize(("sensor", "error", "words"), [("B", 0.5, "above"), ("A", -0.5, "below")])
def test_a_member_beyond_the_stated_accuracies_is_named_long_before_tolerance(sensor, error, words):
    plant = Plant(STATED)
    plant.errors = {"B": 0.02, "C": -0.02}
    assert plant.run(120).told == []
    plant.errors[sensor] = error
    assert plant.run(180).told == [("inaccurate", sensor, "calibration")]
    assert f" K {words} the others, more than the stated accuracies allow" in plant.messages[0]
    plant.restart_cold()
    plant.run(60).errors.clear()
    assert plant.run(120).told[1:] == [("accurate", sensor, "")]


def test_zones_need_not_agree_within_their_accuracies():
    plant = Plant(STATED, fusion="mean")
    plant.errors["B"] = 3
    assert plant.run(60).told == []
