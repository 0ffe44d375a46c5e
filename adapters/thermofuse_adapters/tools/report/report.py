"""Gathers a run block by block, in bounded memory, and writes what it found."""

from os import PathLike
from pathlib import Path
from typing import Any

from thermofuse import Config, Estimates, Graph, Readings
from thermofuse_adapters.tools.charts.history import SECOND
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.charts.trend import line, series, trend
from thermofuse_adapters.tools.report import verdict, wording
from thermofuse_adapters.tools.report.advice import advice, lookalikes
from thermofuse_adapters.tools.report.comparison import Trial, estimators_for
from thermofuse_adapters.tools.report.document import write_document
from thermofuse_adapters.tools.report.findings import Findings, findings_of
from thermofuse_adapters.tools.report.pairing import Pairing

# Shared out among the tags, within the bounds for each
_PLOTTED = (100_000, 100, 8192)  # slots
_MEASURED = (2_000_000, 1024, 131_072)  # rows


class Report:
    """One self-contained HTML page on a run over a file.

    `elapsed` says that times are seconds from 0. `compare` also runs every other estimator.
    """

    def __init__(
        self, config: Config, title: str = "", elapsed: bool = False, compare: bool = False
    ) -> None:
        self._title, self._elapsed = title or "Report", elapsed
        tags = config.tags
        estimators, self._not_compared = estimators_for(config) if compare else ([], [])
        runs = len(tags) * (1 + len(estimators))
        most = _share(_MEASURED, runs)
        self._recorder = Recorder(list(tags.values()), _share(_PLOTTED, len(tags)), [None])
        self._pairing = Pairing(tags, most)
        self._trials = [Trial(config, each, _share(_PLOTTED, runs), most) for each in estimators]

    def add(self, readings: Readings, estimates: Estimates, graph: Graph) -> None:
        """Take a block of readings, and the estimates that `graph` has just made of them."""
        self._recorder.add(estimates)
        self._pairing.add(estimates, graph)
        for name in self._recorder.shares:
            self._recorder.sample(name, graph.members(name))
        for trial in self._trials:
            trial.add(readings)

    def write(self, path: str | PathLike[str]) -> None:
        """Write the page, whole or not at all."""
        recorder = self._recorder
        found = findings_of(recorder, self._pairing).values()
        tried = [(trial, findings_of(trial.recorder, trial.pairing)) for trial in self._trials]
        sensors = verdict.ranked([each for each in found if not each.tag.members])
        groups = [each for each in found if each.tag.members]
        seen = recorder.tallies["rows"] > 0
        start = int(recorder.tallies["first"][seen].min()) if seen.any() else 0
        end = int(recorder.latest["time"][seen].max()) if seen.any() else 0
        readings = wording.counted(sum(sensor.rows for sensor in sensors), "reading")
        alike = lookalikes(recorder, start / SECOND, end / SECOND)
        worst, gain = verdict.answers(sensors, groups, alike)
        data = {
            "title": self._title,
            "clock": "elapsed" if self._elapsed else "utc",
            "range": [start / SECOND, end / SECOND],
            "extent": f"{readings} of {wording.counted(len(sensors), 'sensor')} "
            f"over {wording.duration(max(0, end - start) / SECOND)}",
            "worst": worst._asdict(),
            "gain": gain._asdict(),
            "advice": advice(recorder, alike),
            "sampled": any(each.sampled for each in self._pairing.stretches.values()),
            "not_compared": self._not_compared,
            "tags": [self._section(each, tried) for each in (*groups, *sensors)],
        }
        write_document(Path(path), data)

    def _section(
        self, found: Findings, tried: list[tuple[Trial, dict[str, Findings]]]
    ) -> dict[str, Any]:
        name, recorder = found.tag.name, self._recorder
        trials = [
            {
                **_figures(theirs[name]),
                "method": trial.name,
                "result": series(*line(trial.recorder, name, "value")),
            }
            for trial, theirs in tried
        ]
        return {
            **_figures(found),
            "name": name,
            "method": found.tag.method.plugin.name,
            "settings": found.tag.method.settings.model_dump(mode="json", exclude_unset=True),
            "rows": found.rows,
            "distances": [wording.distance(gap, found) for gap in found.distances.values()],
            "thinned": recorder.histories[0].thinned(recorder.index[name]),
            "trend": trend(recorder, name),
            "trials": trials,
        }


def _figures(found: Findings) -> dict[str, Any]:
    return {
        "before": wording.amount(found.noise_before, found.tag.unit),
        "after": wording.amount(found.noise_after, found.tag.unit),
        "gain": wording.gain(found.noise_before, found.noise_after),
        "lag": wording.lag_text(found),
        "spikes": found.spikes,
        "faults": [(fault.why, wording.fault_extent(fault)) for fault in found.faults],
    }


def _share(budget: tuple[int, int, int], among: int) -> int:
    whole, fewest, most = budget
    return min(most, max(fewest, whole // among))
