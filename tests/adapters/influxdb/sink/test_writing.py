import time

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tests.adapters.influxdb import plant
from tests.adapters.influxdb.front import Front
from tests.adapters.influxdb.plant import server_of
from tests.peers import wait_for
from tests.peers.influxd import Influxd, VictoriaMetrics
from tests.running import graph_of
from thermofuse import Readings, Status, UsageError
from thermofuse_adapters.influxdb.server import InfluxError, Refused, Server
from thermofuse_adapters.influxdb.settings import InfluxSettings
from thermofuse_adapters.influxdb.sink.line_protocol import LineFormat, stored_name
from thermofuse_adapters.influxdb.sink.writer import Writer
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.queries import read_page

LINES = [f"m value={number} {number}\n".encode() for number in range(40)]
NAMES = st.text("ab =,\"'\\#$°/-+()[]{}温", min_size=1, max_size=8).filter(str.strip)


def write(server, *blocks):
    for lines, _ in LineFormat(server.settings).batches(blocks):
        assert Writer(server).write(lines) == []


def count(influxd):
    return len(influxd.query("SELECT * FROM m"))


def test_numbers_are_floats_and_absent_when_bad_and_texts_are_always_there(influxd):
    graph = graph_of({"T": {"estimator": "kalman", "hold_for": 1}})
    estimates = graph.feed(Readings(["T"], 0, [1, 10**9, 10**10], [20, 20, np.nan]))
    write(server_of(influxd), estimates)
    assert plant.stored(influxd) == plant.expected(estimates)
    assert plant.stored(influxd)["T", 10**10] == (None, None, None, "bad", "sensor", "", "")
    kinds = {row["fieldKey"]: row["fieldType"] for row in influxd.query("SHOW FIELD KEYS")}
    assert (kinds["value"], kinds["sigma"], kinds["reason"]) == ("float", "float", "string")


def test_of_a_revised_estimate_only_the_last_is_written(influxd):
    graph = graph_of({"A": {}, "B": {}, "F": {"fuse": ["A", "B"]}})
    blocks = [
        graph.feed(Readings([name], 0, [5], [value])) for name, value in (("A", 1), ("B", 1.1))
    ]
    ((_, points),) = LineFormat(server_of(influxd).settings).batches(blocks)
    write(server_of(influxd), *blocks)
    assert points == 3
    assert plant.stored(influxd) == plant.expected([*blocks[0], *blocks[1]])


@given(name=NAMES)
@example(name="=1+1")
@example(name='a"b,c')
@example(name="C:\\")
@example(name="a\\,b\\ c\\=")
@example(name="' OR ''='")
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_any_name_stays_text_on_its_way_in_and_out(influxd, name):
    server, now = server_of(influxd, measurement='my "m", =', tag_key='k"e y,='), time.time_ns()
    graph = graph_of({name: {"estimator": "none"}, "T1": {}, "T2": {"fuse": [name, "T1"]}})
    rows = [(name, now, 7.0, Status.GOOD), (name, now + 10**12, 0, Status.BAD)]
    write(server, graph.feed(Readings.from_rows([*rows, ("T1", now + 10**12, 1.0, Status.GOOD)])))
    address = Address('my "m", =', (('k"e y,=', stored_name(name)),), "value")
    times, values = read_page(server, {address: now}, now + 1, 10).points[address]
    assert (times.tolist(), values.tolist()) == ([now], [7.0])
    fused = influxd.query(f"SELECT excluded FROM /my/ WHERE time = {now + 10**12}")
    assert name in [row["excluded"] for row in fused]


def test_bad_lines_are_found_and_the_rest_is_stored(influxd):
    influxd.write(["m value=0 0"])
    lines = [*LINES[:7], b'm value="text" 100\n', *LINES[7:], b"nonsense\n"]
    rejected = Writer(server_of(influxd)).write(b"".join(lines))
    assert [entry.lines for entry in rejected] == [lines[7], lines[-1]]
    assert "field type conflict" in rejected[0].why
    assert count(influxd) == len(LINES)


def test_a_server_that_refuses_whole_batches_gets_the_sound_lines_too(influxd):
    def answer(_, body, __):
        return (422, b'{"message": "no 13"}', {}) if LINES[13] in body else None

    with Front(influxd, answer) as front:
        (rejected,) = Writer(server_of(influxd, url=front.url)).write(b"".join(LINES))
    assert rejected.lines == LINES[13]
    assert count(influxd) == len(LINES) - 1


def test_points_beyond_retention_cost_few_requests_however_they_are_mixed(influxd):
    influxd.query(f'ALTER RETENTION POLICY autogen ON "{influxd.database}" DURATION 30d')
    times = time.time_ns() - 100 * 86_400 * 10**9, time.time_ns()
    lines = [f"m,n={n} value=1 {at}\n".encode() for n in range(500) for at in times]
    writes = []
    with Front(influxd, lambda *request: writes.append(request)) as front:
        rejected = Writer(server_of(influxd, url=front.url)).write(b"".join(lines))
    assert sorted(b"".join(e.lines for e in rejected).splitlines(True)) == sorted(lines[::2])
    assert count(influxd) == 500
    assert len(writes) < 25


def test_a_batch_that_is_too_large_is_split(tmp_path):
    with Influxd(tmp_path, http="max-body-size = 100") as influxd:
        assert Writer(server_of(influxd)).write(b"".join(LINES)) == []
        assert count(influxd) == len(LINES)


@pytest.mark.parametrize(
    ("answer", "lasting", "pause"),
    [
        ((429, b"", {"Retry-After": "17"}), False, 17),
        ((503, b"busy", {}), False, 0.25),
        ((401, b'{"error": "bad token hunter2"}', {}), True, 5),
        ((403, b"", {}), True, 5),
        ((400, b'{"message": "Please provide either orgID or org"}', {}), True, 5),
        ((302, b"", {"Location": "/login"}), True, 5),
        ((200, b"<html>", {"Content-Type": "text/html"}), True, 5),
        ((200, b"OK", {}), True, 5),
    ],
)
def test_an_answer_that_blames_no_line_costs_no_point(influxd, answer, lasting, pause):
    with Front(influxd, lambda *_: answer) as front, pytest.raises(InfluxError) as failure:
        Writer(server_of(influxd, url=front.url, token="hunter2")).write(b"".join(LINES))
    assert (isinstance(failure.value, Refused), failure.value.pause(1)) == (lasting, pause)
    assert "hunter2" not in str(failure.value)


@pytest.mark.parametrize(
    ("bucket", "words"), [("none", 'CREATE DATABASE "none"'), ("{}/none", "retention policy")]
)
def test_a_missing_bucket_is_named_with_its_mend(influxd, bucket, words):
    with pytest.raises(Refused, match=words):
        Writer(server_of(influxd, bucket=bucket.format(influxd.database), token="t")).check()


def test_the_endpoint_is_found_and_kept(influxd):
    asked = []

    def note(path, _, headers):
        asked.append((path.partition("?")[0], headers["Authorization"]))

    with Front(influxd, note) as front:
        writer = Writer(server_of(influxd, url=front.url, token="abc"))
        assert writer.write(LINES[0]) == writer.write(LINES[1]) == []
    assert asked == [(path, "Token abc") for path in ("/api/v2/write", "/write", "/write")]
    assert count(influxd) == 2


def test_a_server_with_the_newer_endpoint_takes_the_points(tmp_path):
    estimates = graph_of({"T 1": {}}).feed(Readings(["T 1"], 0, [plant.START], [21.5]))
    paths = []
    with VictoriaMetrics(tmp_path) as peer, Front(peer, lambda p, *_: paths.append(p)) as front:
        write(Server(InfluxSettings(url=front.url, bucket="b", org="o", token="t")), estimates)
        (series,) = wait_for(lambda: peer.series("thermofuse_value"))
    assert paths == ["/api/v2/write?bucket=b&org=o"]
    assert series["metric"]["tag_name"] == "T 1"
    assert (series["timestamps"], series["values"]) == ([plant.START // 10**6], [21.5])


def test_tls_needs_the_private_ca_and_the_server_its_password(tmp_path):
    with Influxd(tmp_path, auth=("scada", "pä:ss"), tls=True) as influxd:
        with pytest.raises(Refused, match=r"not trusted .*`ca_file`"):
            Writer(server_of(influxd, ca_file=None)).write(LINES[0])
        with pytest.raises(Refused, match=r"401.*`password`"):
            Writer(server_of(influxd, password="wrong")).write(LINES[0])
        with pytest.raises(InfluxError):
            Writer(server_of(influxd, url=influxd.url.replace("s:", ":"), ca_file=None)).write(
                LINES[0]
            )
        with pytest.raises(UsageError, match="no PEM certificate"):
            server_of(influxd, ca_file=influxd.folder / "influxdb.conf")
        assert count(influxd) == 0
        assert Writer(server_of(influxd)).write(LINES[0]) == []
        assert count(influxd) == 1
