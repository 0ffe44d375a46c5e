import json
import re
from functools import partial

import numpy as np
import pytest
from playwright.async_api import expect

from tests.peers.browser import MARKUP, browser_page
from tests.running import graph_of, nanoseconds, thermofuse
from thermofuse import Readings, Registry
from thermofuse_adapters.tools.findings.inspection import Inspection
from thermofuse_adapters.tools.findings.overview import Overview
from thermofuse_adapters.tools.findings.survey import survey
from thermofuse_adapters.tools.report import Report

SECONDS = np.arange(2000.0)
TRUTH = 40 + 3 * np.sin(SECONDS / 150)


@pytest.fixture
async def page():
    async with browser_page() as page:
        yield page


def sensors(*noises):
    random = np.random.default_rng(0)
    return {n: random.normal(TRUTH, noise) for n, noise in zip("ABC", noises, strict=False)}


def report_on(columns, fusion=None, estimator="none", stagger=0.0, units=(), **options):
    tags = {name: {"estimator": estimator} for name in columns}
    for name, unit in dict(units).items():
        tags[name]["unit"] = unit
    if fusion:
        tags["Tank"] = {"fuse": list(columns), "fusion": fusion}
    graph = graph_of(tags)
    report = Report(graph.config, title="test", elapsed=True, **options)
    readings = Readings.from_series(
        {
            name: (nanoseconds(SECONDS[: len(values)] + place * stagger), values)
            for place, (name, values) in enumerate(columns.items())
        }
    )
    overview = Overview(list(columns), [readings], len(readings))
    own = {name: tag.unit for name, tag in graph.config.tags.items()}
    found = survey(overview, own, own, [*columns, "Tank"] if fusion else ())
    inspection = Inspection(graph.config, overview, found)
    for start in range(0, len(readings), 100):
        block = readings[start : start + 100]
        report.add(block, estimates := graph.feed(block), graph)
        inspection.add(estimates)
    return partial(report.write, findings=inspection.findings(lambda names: [readings], True))


@pytest.fixture
def data(tmp_path):
    def written(*arguments, **options):
        report_on(*arguments, **options)(tmp_path / "report.html")
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        return json.loads(re.search(r'application/json">(.*?)</script>', text)[1])

    return written


def test_among_healthy_sensors_the_noisiest_is_worst(data):
    found = data(sensors(0.1, 0.3, 0.1))
    assert found["worst"]["headline"] == "B is the worst: it is the noisiest."
    assert found["tags"][0]["before"] == "0.3 °C"


def test_equal_sensors_have_no_worst_even_in_different_units(data):
    columns = sensors(0.1, 0.1, 0.1)
    columns["B"] = columns["B"] * 1.8 + 32
    assert data(columns, units={"B": "degF"})["worst"]["headline"].startswith("None stands out")


def test_spikes_count_against_a_sensor_but_real_steps_do_not(data):
    columns = sensors(0.1, 0.2)
    columns["A"] += 5 * (SECONDS // 100 % 2)
    assert data(columns, estimator="auto")["worst"]["headline"].startswith("B is the worst")
    columns["A"][50::100] += 5
    found = data(columns)
    assert found["worst"]["headline"] == "A is the worst: it spikes, about once in 100 readings."
    assert found["tags"][0]["gain"] == "about the same"


def test_a_whole_log_ranks_only_its_temperatures(data):
    others = {"setpoint": np.full(2000, 42.0), "power": sensors(50)["A"], "air": TRUTH[::-1] / 2}
    found = data(others | sensors(0.1, 0.3), units={"power": "W"})
    assert found["worst"]["headline"].startswith("B is the worst")
    assert found["found"]["details"][0] == "Group Group1: A and B."
    assert found["found"]["details"][2].endswith("setpoint and power.")


def test_a_frozen_sensor_is_named_first_and_is_not_the_quietest(data):
    columns = sensors(0.1, 0.1, 0.1)
    columns["A"][1000:] = columns["A"][1000]
    found = data(columns, "auto", "auto")
    assert found["found"]["headline"].startswith("A was frozen from 1000 s to the end")
    assert found["worst"]["headline"].startswith("A is the worst")
    assert float(found["tags"][1]["before"].split()[0]) == pytest.approx(0.1, abs=0.01)
    assert "(A, " not in found["gain"]["details"][0]
    [episode] = found["tags"][0]["trend"]["episodes"]
    assert (found["shown"], episode["start"], episode["end"]) == ("Tank", 1000, None)


def test_a_tag_that_the_record_lacks_is_the_worst(data):
    found = data({"A": np.array([]), "B": TRUTH}, "median")
    assert "A is the worst: it has no reading at all" in found["worst"]["headline"]


def test_a_failure_outranks_noise_and_the_group_is_seen_to_carry_on(data):
    columns = sensors(0.1, 0.3, 0.1)
    columns["C"][500:560] = -9999
    found = data(columns, "median")
    assert found["found"]["headline"] == "C gave no usable reading from 500 s for 60 s."
    assert found["worst"]["headline"] == "C is the worst: it is longest at fault."
    assert "Tank stayed good through every fault of its sensors." in found["gain"]["details"]


@pytest.mark.parametrize(("noise", "worst"), [(0.1, "A"), (0.3, "B")])
def test_one_lost_reading_decides_only_among_equally_noisy_sensors(data, noise, worst):
    columns = sensors(0.1, noise)
    columns["A"][500] = -9999
    assert data(columns)["worst"]["headline"].startswith(f"{worst} is the worst")


@pytest.mark.parametrize("stagger", [0, 0.3])
def test_the_mean_of_three_gains_the_root_of_three_with_no_lag(data, stagger):
    headline = data(sensors(0.1, 0.1, 0.1), "mean", stagger=stagger)["gain"]["headline"]
    pattern = r"Tank has (\d+) % less noise than its quietest sensor, for under 0\.\d+ s of lag\."
    assert int(re.fullmatch(pattern, headline)[1]) == pytest.approx(100 - 100 / 3**0.5, abs=4)


def test_a_kalman_filters_lag_is_told_in_seconds_for_sensor_and_group(data):
    kalman = {"type": "kalman", "noise": 0.1, "process_noise": 0.01}  # its gain settles at 0.095
    found = data(sensors(0.1, 0.1, 0.1), "mean", kalman)
    assert [tag["lag"] for tag in found["tags"]] == ["9.5 s"] * 4


def test_slow_sensors_are_pointed_out_and_are_not_the_quietest(data):
    columns = sensors(0.01, 0.01, 0.01)
    columns["C"] += 3 * np.sin((SECONDS + 20) / 150) + 40 - TRUTH
    found = data(columns, "median")
    details = " ".join(found["worst"]["details"])
    assert re.search(r"C answers a change first. It leads A by (19|20|21) s and B", details)
    assert "(C, unfiltered)" in found["gain"]["details"][0]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([20.0], "too short"),
        ([-9999.0] * 100, "at fault"),
        ([20.0] * 100, "never changes"),
    ],
)
def test_a_record_that_shows_nothing_says_so(data, values, words):
    found = data({"A": np.array(values), "B": np.array(values)}, "median")
    assert words in found["worst"]["headline"]
    assert found["gain"]["headline"].startswith("No gain can be measured")
    assert all(tag["lag"].startswith("cannot be told") for tag in found["tags"])


def test_compare_runs_every_estimator_on_the_same_readings(data):
    [tag] = data(sensors(0.1), estimator="kalman", compare=True)["tags"]
    trials = {trial["method"]: trial for trial in tag["trials"]}
    assert list(trials) == list(Registry().estimators)
    assert trials["none"]["after"] == trials["none"]["before"]
    assert (trials["kalman"]["after"], trials["kalman"]["lag"]) == (tag["after"], tag["lag"])


def test_a_failed_write_names_the_file_and_leaves_nothing(tmp_path):
    (taken := tmp_path / "report.html").mkdir()
    with pytest.raises(OSError, match=r"report\.html'$"):
        report_on(sensors(0.1))(taken)
    assert list(tmp_path.iterdir()) == [taken]


async def test_the_page_stands_alone_shows_names_as_text_and_zooms(page, tmp_path):
    columns = sensors(0.1, 0.1, 0.1)
    columns["A"][500:900] = -9999
    lines = [f"seconds,{MARKUP},</script><b>B,$data"]
    lines += [",".join(map(str, row)) for row in zip(SECONDS, *columns.values(), strict=True)]
    source, report = tmp_path / "tank.csv", tmp_path / "report.html"
    source.write_text("\n".join(lines))
    done = thermofuse("filter", source, "--fuse", "Tank", "--report", report)
    assert done.returncode == 0, done.stderr

    await page.goto(report.as_uri())
    await expect(page.locator(".headline").first).to_contain_text(f"{MARKUP} gave no usable")
    tank = page.locator("#tag-0")
    for name in (MARKUP, "</script><b>B", "$data"):
        await expect(tank.locator(".legend")).to_contain_text(name)

    plot = tank.locator(".plot")
    await plot.scroll_into_view_if_needed()
    box = await plot.bounding_box()
    await page.mouse.move(box["x"] + 400, box["y"] + 150)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 450, box["y"] + 150, steps=3)
    await page.mouse.up()
    await expect(tank.get_by_text("Zoom out")).to_be_visible()
    await page.wait_for_function(
        "plot => plot.layout.yaxis.range[1] - plot.layout.yaxis.range[0] < 4",
        arg=await plot.element_handle(),
    )
    assert await page.locator("img").count() == 0
    assert not page.troubles
