"""What a release stored opens whole in this one."""

import logging
import shutil
import time
from pathlib import Path

import pytest

from tests.peers import free_port
from thermofuse import Host, Readings, Status, load_config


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
