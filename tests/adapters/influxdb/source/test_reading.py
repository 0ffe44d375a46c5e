from dataclasses import replace

import numpy as np
import pytest

from tests.adapters.influxdb import plant
from tests.adapters.influxdb.front import Front
from thermofuse_adapters.influxdb.server import InfluxError, Refused
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.queries import have_one_type, read_page

STOP = plant.START + 10**6


def at(field="value", measurement="m", **tags):
    return Address.parse({"measurement": measurement, "field": field, "tags": tags})


def read(influxd, *addresses, limit=100_000, **keys):
    return read_page(plant.server_of(influxd, **keys), dict.fromkeys(addresses, 0), STOP, limit)


@pytest.mark.parametrize("count", [5, 12_000])
def test_times_and_values_are_exact_in_small_answers_and_in_large(influxd, count):
    times = plant.START + np.arange(count)
    values = np.random.default_rng(1).normal(size=count) * 10.0 ** (np.arange(count) % 60 - 30)
    influxd.write(
        f"m value={value},on={n % 2 == 0}{f',rare={n}i' * (n % 3 == 0)} {times[n]}"
        for n, value in enumerate(values.tolist())
    )
    points = read(influxd, at(), at("rare")).points | read(influxd, at("on")).points
    np.testing.assert_array_equal(points[at()][0], times)
    np.testing.assert_array_equal(points[at()][1], values)
    np.testing.assert_array_equal(points[at("rare")][0], times[::3])
    np.testing.assert_array_equal(points[at("rare")][1], np.arange(count)[::3])
    np.testing.assert_array_equal(points[at("on")][1], np.arange(count) % 2 == 0)


def test_text_is_a_number_if_it_can_be_and_else_a_bad_reading(influxd):
    influxd.write(['m value="21.5" 1', 'm value="I/O \\"values\\":[[Timeout]]" 2'])
    np.testing.assert_array_equal(read(influxd, at()).points[at()][1], [21.5, np.nan])


@pytest.mark.parametrize("count", [3, 3000])
def test_a_field_whose_type_changes_from_shard_to_shard_is_read_whole(influxd, count):
    week, cells = 7 * 86_400 * 10**9, ['"20.5"', "21.5", "true", "22i"]
    influxd.write(f"m value={v} {n * week + k}" for n, v in enumerate(cells) for k in range(count))
    _, values = read(influxd, at()).points[at()]
    np.testing.assert_array_equal(values, np.repeat([20.5, 21.5, 1, 22], count))


def test_only_a_field_that_the_server_lists_once_has_one_type(influxd):
    week = 7 * 86_400 * 10**9
    influxd.write(['m a=1,b="2",c=3,q=1i 0', f'm a=1,b=2,c=3,q="OK" {week}'])
    server, judged = plant.server_of(influxd), replace(at("c"), quality_field="q")
    assert have_one_type(server, [at("a"), at("c")])
    for other in (at("b"), judged, at("absent"), at("a", "elsewhere")):
        assert not have_one_type(server, [at("a"), other])
    with Front(influxd, lambda *_: (502, b"", {})) as front:
        assert not have_one_type(plant.server_of(influxd, url=front.url), [at("a")])


def test_many_series_are_read_together_and_each_gets_its_own(influxd):
    influxd.write(f'm,n={n},site=x a\\ "b={n},n=-1 1' for n in range(250))
    addresses = [at('a "b', n=n) for n in range(250)]
    queries = []
    with Front(influxd, lambda *request: queries.append(request)) as front:
        page = read(influxd, *addresses, at("absent", n=1), url=front.url)
    assert [page.points[address][1].tolist() for address in addresses] == [[n] for n in range(250)]
    assert (len(page.points), len(queries)) == (250, 3)


def test_a_page_ends_for_all_series_where_one_meets_the_limit(influxd):
    influxd.write([*(f"z value=1 {n}" for n in range(10)), "m value=1 2", "m value=1 8"])
    page = read(influxd, at(), at(measurement="z"), limit=4)
    assert page.stop == 4
    assert [times.tolist() for times, _ in page.points.values()] == [[2], [0, 1, 2, 3]]


def test_several_series_are_merged_and_where_they_differ_the_reading_is_bad(influxd):
    influxd.write(["m,h=b value=1 1", "m,h=a value=2 2", "m,h=a value=3 3", "m,h=b value=4 3"])
    page = read(influxd, at(), at(h="a"))
    np.testing.assert_array_equal(page.points[at()], [[1, 2, 3], [1, 2, np.nan]])
    assert page.several == {at()}


def test_a_missing_database_is_not_taken_for_an_empty_one(influxd):
    with pytest.raises(Refused, match="database not found"):
        read(influxd, at(), bucket="none")


@pytest.mark.parametrize(
    "body", [b'{"results":[{"partial":true}]}', b'{"results":[{"ser', b"[1]", b"{}"]
)
def test_a_broken_answer_is_a_failure(influxd, body):
    with Front(influxd, lambda *_: (200, body, {})) as front, pytest.raises(InfluxError):
        read(influxd, at(), url=front.url)
