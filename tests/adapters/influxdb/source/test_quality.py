import time
from itertools import pairwise

import pytest

from tests.adapters.influxdb import plant
from tests.adapters.influxdb.backfill.test_backfill import RANGE
from tests.adapters.influxdb.source.test_source import Seen, config_of
from tests.peers import until
from tests.running import SECOND
from thermofuse import Host, Quality, Status, Tag
from thermofuse_adapters.influxdb import json_files
from thermofuse_adapters.influxdb.backfill import backfill
from thermofuse_adapters.influxdb.connection_check import find_faults
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.quality import QualityReader
from thermofuse_adapters.influxdb.source.queries import read_page

OK = '"The operation succeeded. StatusGood (0x0)"'
FAILED = '"The sensor has failed. StatusBadSensorFailure (0x808C0000)"'
DOUBTFUL = '"The value is uncertain but no specific reason is known. StatusUncertain (0x40000000)"'
LETTERS = {Status.GOOD: "g", Status.UNCERTAIN: "u", Status.BAD: "b"}


def read(influxd, cuts=(0, 10**6), **keys):
    """The statuses as letters, and the advice."""
    address, quality, letters = Address.parse({"measurement": "m", **keys}), QualityReader(), ""
    for start, stop in pairwise(cuts):
        page = read_page(plant.server_of(influxd), {address: start}, stop, 10**5, quality)
        letters += "".join(LETTERS[status] for status in page.readings(address)[2])
    return letters, quality.advice.get(address, "")


CASES = [
    ("Quality", ['"OK (0x0)"', FAILED, DOUBTFUL, OK, '"0x80310000"'], {}, "gbugb", ""),
    ("Quality", [OK, FAILED], {"quality_field": False}, "gg", ""),
    ("Quality", ['"excellent"'], {}, "g", "holds 'excellent', which is taken as good"),
    ("Quality", ["87.5"], {}, "g", "holds 87.5"),
    ("Quality", ["0i", "2156658688i", "1073741824i"], {}, "gbu", "set `good_code`"),
    ("Quality", ["192i", "0i", "64i", "216i", "24i"], {}, "gbugb", ""),
    ("Quality", ['"192"', '"0"'], {}, "gb", ""),
    ("Quality", ["0i", "192i"], {"good_code": 192}, "bg", ""),
    ("q", ["0i", "-2138308608i", "3i"], {"quality_field": "q", "good_code": 0}, "gbb", ""),
    ("q", ["1i", "0i"], {"quality_field": "q", "good_code": 1}, "gb", ""),
    ("q", ["true", "false"], {"quality_field": "q"}, "gb", ""),
    ("q", ['"good"', '"what"'], {"quality_field": "q"}, "gu", "taken as uncertain"),
    ("q", ['"bad"'], {"quality_field": "Q"}, "g", 'without "Q"'),
]


def test_a_point_has_the_status_that_is_stored_beside_it(influxd):
    for number, (field, cells, keys, letters, advice) in enumerate(CASES):
        influxd.write(f"m{number} value=20,{field}={cell} {at}" for at, cell in enumerate(cells))
        for cuts in ((0, 100), (0, 1, 2, 100)):
            found, said = read(influxd, cuts, measurement=f"m{number}", **keys)
            assert (found, advice in said, bool(said)) == (letters, True, bool(advice)), cells


def test_codes_are_heeded_in_a_large_answer_too(influxd):
    influxd.write(f"m value=20,Quality={0 if at % 3 else 192}i {at}" for at in range(6000))
    assert read(influxd) == ("gbb" * 2000, "")


def test_a_bad_status_without_a_value_counts_only_for_its_own_sensor(influxd):
    influxd.write(
        [
            f"m,id=a A=20,Quality={OK} 1",
            f"m,id=a Quality={FAILED} 2",
            f"m,id=b B=20,Quality={OK} 3",
            f"m,id=b Quality={FAILED} 4",
            f"m,id=b Quality={FAILED} 5",
        ]
    )
    assert read(influxd, field="A")[0] == "gb"
    assert read(influxd, (0, 4, 9), field="B", tags={"id": "b"})[0] == "gbb"


async def test_a_live_tag_follows_the_status_and_keeps_a_released_cursor(influxd, tmp_path):
    now, seen = time.time_ns(), Seen()
    (folder := tmp_path / "state/influxdb/historian").mkdir(parents=True)
    place = ["raw", [["sensor", "T"]], "value"]
    tags = {"T": {"address": plant.address("T") | {"quality_field": "q"}, "estimator": "none"}}
    influxd.write([f"raw,sensor=T value=19,q={OK} {now - SECOND}"])
    json_files.save(folder / "cursors.json", 1, {"T": [place, now - SECOND, [now - SECOND]]})
    async with Host(config_of(influxd, tmp_path, tags), seen):
        for value, text in enumerate([OK, DOUBTFUL, FAILED], 20):
            influxd.write([f"raw,sensor=T value={value},q={text} {time.time_ns()}"])
            await until(lambda value=value: len(seen.readings) == value - 19)
    assert {each.value for each in seen.results if each.quality == Quality.GOOD} == {20}
    assert {each.value for each in seen.results} == {20, 21}


def test_a_backfill_follows_the_status(influxd, tmp_path):
    texts = [OK, OK, FAILED, DOUBTFUL, OK]
    influxd.write(
        f"raw,sensor=T value=20,Quality={text} {plant.START + at * SECOND}"
        for at, text in enumerate(texts)
    )
    tags = {"T": {"address": plant.address("T"), "estimator": "none"}}
    config = plant.save_config(tmp_path, plant.document(influxd.connection(), tags))
    backfill(config, **RANGE)
    assert [each["reason"] for each in influxd.points("T")][:5] == ["", "", "held", "source", ""]


def test_the_check_names_a_quality_field_that_is_not_there(influxd):
    influxd.write(["m value=20 1"])
    address = Address.parse({"measurement": "m", "quality_field": "Qualty"})
    tag = Tag("T", None, None, address=address)
    (fault,) = find_faults(plant.server_of(influxd), [tag], writes=False)
    assert 'no field "Qualty"' in fault


def test_an_address_is_shown_as_released_checkpoints_expect():
    shown = repr(Address.parse({"measurement": "m", "tags": {"a": "b"}}))
    assert shown == "Address(measurement='m', tags=(('a', 'b'),), field='value')"


@pytest.mark.parametrize(
    "keys", [{"quality_field": True}, {"quality_field": "value"}, {"good_code": "OK"}]
)
def test_a_wrong_key_is_named(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        Address.parse({"measurement": "m", **keys})
