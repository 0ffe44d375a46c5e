"""InfluxDB 2 and 3, as far as a proxy before 1.6 can imitate them."""

import json
import re
import time
from dataclasses import replace
from urllib.parse import parse_qs

import pytest

from tests.adapters.influxdb import plant
from tests.adapters.influxdb.front import Front
from tests.running import SECOND, graph_of
from thermofuse import Readings, load_config
from thermofuse_adapters.influxdb.connection_check import find_faults
from thermofuse_adapters.influxdb.dialect import Dialect
from thermofuse_adapters.influxdb.server import InfluxError
from thermofuse_adapters.influxdb.settings import InfluxSettings
from thermofuse_adapters.influxdb.sink.line_protocol import LineFormat, stored_name
from thermofuse_adapters.influxdb.sink.revisions import SETTLE, Revisions
from thermofuse_adapters.influxdb.sink.writer import Writer
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.cursors import Cursor
from thermofuse_adapters.influxdb.source.poller import Source
from thermofuse_adapters.influxdb.source.queries import DAY, read_page

FORMAT = LineFormat(InfluxSettings(url="http://127.0.0.1:8086", bucket="b"))


@pytest.mark.parametrize(
    ("header", "body", "major"),
    [
        ("1.6.7~rc0", b"", 1),
        ("v2.7.12", b"", 2),
        (None, b'{"version": "3.0.1"}', 3),
        ("3.10.1", b"{}", 3),
        ("dev", b"", 0),
        (None, b"[<html>", 0),
    ],
)
def test_the_version_is_read_from_ping(header, body, major):
    assert Dialect.from_ping(header, body).major == major


def test_the_version_is_asked_again_after_an_outage_unless_it_is_stated(influxd):
    assert plant.server_of(influxd).dialect().major == 1
    assert plant.server_of(influxd, version=3).dialect().major == 3
    with Front(influxd, lambda *_: (503, b"", {}), "v2.7.12") as front:
        server = plant.server_of(influxd, url=front.url)
        assert server.dialect().major == 2
        front.version = "3.10.1"
        with pytest.raises(InfluxError):
            Writer(server).check()
        assert server.dialect().major == 3


@pytest.mark.parametrize("value", ["TT1", "' OR ''='", "a\\'b", '$v0 "温"'])
def test_a_server_that_drops_bound_values_gets_quoted_ones(influxd, value):
    influxd.write(
        ["m,s=other value=1 5", "m,s={} value=2 5".format(re.sub("[ =]", r"\\\g<0>", value))]
    )
    address = Address("m", (("s", value),), "value")

    def answer(_, body, __):
        return (500, b"undefined", {}) if "params" in parse_qs(body.decode()) else None

    with Front(influxd, answer, "3.6.0") as front:
        page = read_page(plant.server_of(influxd, url=front.url), {address: 0}, 10, 10)
    assert page.points[address][1].tolist() == [2]


@pytest.mark.parametrize("name", ["\\\\PI\\tag", "end\\", "x\\,y", "a\\ b\\=c", "plain, =name"])
def test_version_3_reads_back_a_name_with_backslashes(name):
    graph = graph_of({name: {}, "B": {}, "F": {"fuse": [name, "B"]}})
    ((lines, _),) = FORMAT.batches([graph.feed(Readings([name], 0, [1], [20.0]))])
    sent = Dialect(3).lines(lines).decode()
    values = re.findall(r"(?m)^thermofuse,tag_name=((?:\\.|[^\\, ])*)", sent)
    assert [re.sub(r"\\([\\,= ])", r"\1", value) for value in values] == [stored_name(name), "F"]
    assert sent.splitlines()[1] == lines.decode().splitlines()[1]


@pytest.mark.parametrize("hours", [72, 5])
def test_queries_shrink_to_the_file_limit_and_every_missing_series_is_named(influxd, hours):
    influxd.write([f"raw,sensor=Old value=1 {time.time_ns() - 9 * DAY}"])

    def answer(_, body, __):
        start, stop = map(int, re.findall(r"time [<>]=? (\d+)", parse_qs(body.decode())["q"][0]))
        error = {"error": "Query would scan 432 Parquet files, exceeding the file limit."}
        too_wide = stop - start > hours * 3600 * SECOND
        return (200, json.dumps({"results": [error]}).encode(), {}) if too_wide else None

    tags = {name: {"address": plant.address(name)} for name in ("Typo1", "Old", "Typo2")}
    inputs = load_config(plant.document(influxd.connection(), tags)).inputs_of("historian")
    with Front(influxd, answer, "3.10.1") as front:
        faults = find_faults(plant.server_of(influxd, url=front.url), inputs, False)
    assert [fault.partition(":")[0] for fault in faults] == ["Typo1", "Typo2"]


def test_a_long_winded_refusal_of_a_whole_batch_is_not_taken_apart(influxd):
    writes = []

    def answer(_, body, __):
        writes.append(body)
        said = f"partial write: {'outside retention policy ' * 20} dropped=64 for database: b"
        return 422, json.dumps({"message": said}).encode(), {}

    with Front(influxd, answer, "v2.9.1") as front:
        (rejected,) = Writer(plant.server_of(influxd, url=front.url)).write(b"m v=1 1\n" * 64)
    assert (rejected.points, len(writes)) == (64, 1)


def test_a_fused_point_waits_for_its_members_and_is_never_written_twice():
    graph = graph_of({"A": {}, "B": {}, "C": {}, "F": {"fuse": ["A", "B", "C"]}})
    revisions, waiting, written, fused = Revisions(), FORMAT.series(["F"]), [], []

    def store(now, name=None, at=0):
        blocks = [graph.feed(Readings([name], 0, [at], [20 + now / 100]))] if name else []
        fused.extend(result.value for block in blocks for result in block if result.tag == "F")
        rows = revisions.settled([FORMAT.table(blocks)] if name else [], waiting, now)
        rows = revisions.moved_apart(rows)
        written.extend(rows.filter(series=waiting[0]).select("time", "value").rows())
        assert len(rows.filter(series=FORMAT.series([name or "A"])[0])) == bool(name)

    for now, name in enumerate("ABC"):
        store(now, name, SECOND)
    assert written == []
    store(3, "A", 2 * SECOND)
    assert written == [(SECOND, fused[2])]
    for turn, name in enumerate("BC", 1):
        store(3 + 2 * turn * SETTLE - SETTLE)
        store(3 + 2 * turn * SETTLE, name, 2 * SECOND)
    store(100)
    assert written[1:] == [(2 * SECOND + n, fused[3 + n]) for n in range(3)]


def test_series_that_log_on_change_share_a_few_queries(influxd, tmp_path):
    now, queries = time.time_ns(), []
    newest = {f"T{n}": now - (200 * n + 5) * SECOND for n in range(150)}
    influxd.write(f"m,s={name} value=1 {at}" for name, at in newest.items())
    influxd.write(f"m,s=Fast value=1 {now - n * SECOND}" for n in range(3000, 9000))
    with Front(influxd, lambda *request: queries.append(request)) as front:
        source = Source(plant.server_of(influxd, url=front.url), None, tmp_path, list)
        address = Address("m", (("s", "Fast"),), "value")
        seen = {now - n * SECOND for n in range(3000, 3061)}
        source._cursors = {"Fast": Cursor(address, min(seen), seen)} | {
            name: Cursor(replace(address, tags=(("s", name),)), at - 60 * SECOND)
            for name, at in newest.items()
        }
        rows, reached = source._fetch(now - DAY, now)
    assert ({row[0]: row[1] for row in rows}, reached) == (newest, now)
    assert len(queries) <= 8
