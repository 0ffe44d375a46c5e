"""What a release stored opens whole in this one."""

import json
import logging
import shutil
import time
import tomllib
from pathlib import Path

import pytest

from tests.peers import free_port
from tests.running import graph_of
from thermofuse import Host, Readings, Reason, Status, load_config
from thermofuse.live.state_codec import Decoder


@pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name
)
async def test_a_stored_config_and_state_carry_on(folder, tmp_path, monkeypatch, caplog):
    """It had readings near 42, then C jumped to 45, and `none` was taken out of service."""
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("PORT", str(free_port()))
    caplog.set_level(logging.INFO)
    config = load_config(tmp_path / "plant.toml")
    async with Host(config) as host:
        rows = zip("ABC", [time.time_ns()] * 3, (42, 42, 45), [Status.GOOD] * 3, strict=True)
        (tank,) = host._engine.graph.feed(Readings.from_rows(rows)).of("auto")
    assert f"{len(config.tags)} tags carry on" in caplog.text
    assert '"none" is out of service' in caplog.text
    assert (tank.excluded, tank.excluded_why) == (("C",), ("jump",))
    assert tank.value == pytest.approx(42, abs=0.2)


def stored_state():
    body = json.loads((Path(__file__).parent / "stored/format-1/state.json").read_text())["body"]
    decoder = Decoder(body["layouts"])
    return {name: decoder.decode(state) for name, _, state in body["tags"]}


def test_auto_keeps_each_member_s_noise_offset_and_exclusion_from_format_1():
    saved = stored_state()
    graph = graph_of({"A": {}, "B": {}, "C": {}, "auto": {"fuse": ["A", "B", "C"]}})
    for tag in graph.tags:
        graph.load(tag, saved[tag])
    before, now = saved["auto"]["plugin"]["seats"], graph.save("auto")["plugin"]["states"]
    assert now["offset"].tolist() == before["offset"].tolist()
    assert now["noise"][0].tolist() == before["noise"][0].tolist()
    assert now["diagnosis"]["fault"][0].tolist() == [Reason.NONE, Reason.NONE, Reason.JUMP]
    before, now = saved["A"]["plugin"], graph.save("A")["plugin"]
    assert now["noise"].tolist() == before["noise"].tolist()
    assert now["tracker"]["level"] == before["follower"]["level"]
    assert now["tracker"]["usual_probability"].tolist() == before["follower"]["habit"].tolist()


async def test_a_fusion_starts_afresh_if_a_member_was_edited_meanwhile(
    tmp_path, monkeypatch, caplog
):
    shutil.copytree(Path(__file__).parent / "stored/format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("PORT", str(free_port()))
    document = tomllib.loads((tmp_path / "plant.toml").read_text())
    document["tags"]["C"]["convert"] = {"type": "linear", "offset": -3}
    monkeypatch.chdir(tmp_path)
    async with Host(load_config(document)) as host:
        rows = zip("ABC", [time.time_ns()] * 3, (42, 42, 45), [Status.GOOD] * 3, strict=True)
        (tank,) = host._engine.graph.feed(Readings.from_rows(rows)).of("auto")
    assert "other settings is set aside: C" in caplog.text
    assert not tank.excluded


def test_a_tag_with_no_newer_key_is_spelt_as_when_backfill_checkpoints_were_named_by_it():
    tag = load_config({"tags": {"T": {"estimator": "none"}}}, offline=True).tags["T"]
    assert repr(tag) == (
        "Tag(name='T', unit=Unit(name='degC', kelvin=1.0, zero=0.0), "
        "method=('none', {'noise': None}), hold_for=None, source=None, address=None, "
        "conversions=(), range=None, fault_codes=True, "
        "members=(), min_good=0, targets=(), history=None)"
    )
