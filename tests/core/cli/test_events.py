import csv
import io
import shutil

import pytest
from typer.testing import CliRunner

from tests.core.alarms.hosting import document, running
from tests.peers import ROOT
from tests.peers.host import toml
from thermofuse import UsageError
from thermofuse.cli.app import build_app

ODD = '=1+1, "°"'
TAGS = {ODD: {}, "B": {}, "C": {}, "Tank": {"fuse": [ODD, "B", "C"]}}


@pytest.fixture
def events(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(toml(document({"hook": {"type": "webhook", "url": "${NOT_SET}"}}, TAGS)))
    return lambda *flags: CliRunner().invoke(build_app(), ["events", str(path), *flags])


async def test_the_journal_is_printed_for_people_and_as_csv(tmp_path, events):
    assert "no host has run there yet" in events().stderr
    async with running(tmp_path, {}, TAGS) as site:
        for broken in (["B"], [], [ODD]):
            await site.fail(*broken)
        journal = await site.port.events()
        lines = events().stdout.splitlines()
    assert [line.split("Z  ")[1] for line in lines] == [event.message for event in journal]
    assert events("--open").stdout == events("--limit", "1").stdout == lines[2] + "\n"
    assert events("--tag", "B", "--since", str(journal[0].id)).stdout == lines[1] + "\n"
    rows = list(csv.DictReader(io.StringIO(events("--csv").stdout)))
    assert [int(row["id"]) for row in rows] == [event.id for event in journal]
    assert (rows[2]["sensor"], rows[2]["event"], rows[2]["why"]) == (
        f"'{ODD}",
        "excluded",
        "sensor",
    )


def test_the_journals_of_shards_are_read_together(tmp_path, events):
    for shard in range(2):
        (folder := tmp_path / f"state/shard-{shard}").mkdir(parents=True)
        shutil.copy(ROOT / "tests/core/alarms/stored/format-1.sqlite", folder / "events.sqlite")
    assert events("--open").stdout.count("C excluded: jump") == 2


@pytest.mark.parametrize("flags", [("--tag", "Tnak"), ("--since", "lately")])
def test_a_bad_flag_is_named(flags, events):
    error = events(*flags).exception
    assert isinstance(error, UsageError) and str(error).startswith(flags[0])
