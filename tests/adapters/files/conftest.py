import csv
import logging
from dataclasses import dataclass
from functools import cache

import pytest
import typer

from thermofuse.cli.app import build_app


@cache
def _command():
    return typer.main.get_command(build_app())


@dataclass
class Outcome:
    rows: list[dict[str, str]]
    said: str

    def of(self, tag, field="value"):
        cells = [row[field] for row in self.rows if row["tag"] == tag]
        return [float(cell) if cell else None for cell in cells] if field == "value" else cells

    @property
    def tags(self):
        return list(dict.fromkeys(row["tag"] for row in self.rows))

    @property
    def readings(self):
        """Each tag's times and values. None is a bad reading."""
        found = {tag: [] for tag in self.tags}
        for row in self.rows:
            bad = row["quality"] == "bad" or row["reason"] == "held"
            found[row["tag"]].append((row["time"], None if bad else float(row["value"])))
        return found


class Desk:
    """Runs the commands in this process, in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.output = folder / "out.csv"

    def save(self, content, name="in.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def run(self, *arguments):
        """Returns what was logged."""
        said = []
        handler, logger = logging.Handler(), logging.getLogger("thermofuse_adapters.files")
        handler.emit = lambda record: said.append(record.getMessage())
        logger.addHandler(handler)
        try:
            _command()([str(word) for word in arguments], standalone_mode=False)
        finally:
            logger.removeHandler(handler)
        return "\n".join(said)

    def table(self, *arguments):
        said = self.run(*arguments, "-o", self.output)
        with self.output.open(encoding="utf-8", newline="") as lines:
            return Outcome(list(csv.DictReader(lines)), said)

    def filter(self, content, *flags):
        path = self.save(content) if isinstance(content, str | bytes) else content
        return self.table("filter", path, *flags)

    def read(self, content, *flags):
        """How a file is read."""
        return self.filter(content, "--estimator", "none", "--layout", "long", *flags)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture(scope="module")
def shared_desk(tmp_path_factory):
    """For property tests, whose examples share a fixture."""
    return Desk(tmp_path_factory.mktemp("files"))


@pytest.fixture
def in_small_pieces(monkeypatch):
    """Makes a small file take the way of a large one."""
    from thermofuse_adapters.files import jobs, pipeline, spool
    from thermofuse_adapters.files.formats import text

    def shrink():
        monkeypatch.setattr(text, "CHUNK", 3000)
        monkeypatch.setattr(text, "_PROBE", 300)
        monkeypatch.setattr(spool, "_STRIDE", 8)
        monkeypatch.setattr(pipeline, "BLOCK", 100)
        monkeypatch.setattr(jobs, "_LARGE", 1000)

    return shrink
