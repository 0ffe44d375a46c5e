"""The papers' examples, run as their first lines say."""

import polars as pl
import pytest

from benchmarks.papers.simulations import EXAMPLES
from tests.running import thermofuse


@pytest.mark.parametrize(
    ("example", "tag", "centre", "within"),
    [
        ("water-bath", "Bath", 28.51, 0.2),
        ("millikelvin", "Block", 25.01, 0.012),
        ("oxidation-tanks", "Plant", 42, 0.5),
        ("hvac-zones", "Cabin", 22.7, 1),
    ],
)
def test_an_example_replays(example, tag, centre, within, tmp_path):
    folder, out = EXAMPLES / example, tmp_path / "out.csv"
    done = thermofuse(
        "replay", folder / "config.toml", "--input", folder / "readings.csv", "-o", out
    )
    assert done.returncode == 0, done.stderr
    table = pl.read_csv(out)
    assert set(table[f"{tag}.quality"]) == {"good"}
    assert (table[tag] - centre).abs().max() < within
