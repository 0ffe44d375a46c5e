"""Gathers a run block by block, in bounded memory, and writes what it found."""

from os import PathLike
from pathlib import Path
from typing import Any

from thermofuse import Config, Estimates, Graph, Readings
from thermofuse_adapters.tools.charts.episodes import Episode
from thermofuse_adapters.tools.charts.history import SECOND
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.charts.trend import line, series, told, trend
from thermofuse_adapters.tools.findings.phrases import amount, counted, duration
from thermofuse_adapters.tools.findings.summary import Findings
from thermofuse_adapters.tools.report import answers, phrases
from thermofuse_adapters.tools.report.comparison import Trial, estimators_for
from thermofuse_adapters.tools.report.document import write_document
from thermofuse_adapters.tools.report.figures import Figures, figures_of
from thermofuse_adapters.tools.report.input_output import InputOutput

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
        self._pairs = InputOutput(tags, most)
        self._trials = [Trial(config, each, _share(_PLOTTED, runs), most) for each in estimators]

    def add(self, readings: Readings, estimates: Estimates, graph: Graph) -> None:
        """Take a block of readings, and the estimates that `graph` has just made of them."""
        self._recorder.add(estimates)
        self._pairs.add(estimates, graph)
        for name in self._recorder.shares:
            self._recorder.sample(name, graph.members(name))
        for trial in self._trials:
            trial.add(readings)

    def write(self, path: str | PathLike[str], findings: Findings) -> None:
        """Write the page, whole or not at all."""
        recorder = self._recorder
        found = figures_of(recorder, self._pairs, findings).values()
        tried = [
            (trial, figures_of(trial.recorder, trial.pairs, findings)) for trial in self._trials
        ]
        sensors = answers.ranked([each for each in found if not each.tag.members])
        groups = [each for each in found if each.tag.members]
        seen = recorder.tallies["rows"] > 0
        start = int(recorder.tallies["first"][seen].min()) if seen.any() else 0
        end = int(recorder.latest["time"][seen].max()) if seen.any() else 0
        readings = counted(sum(sensor.rows for sensor in sensors), "reading")
        worst, gain = answers.worst(sensors, groups, findings), answers.gained(sensors, groups)
        headline, *details = findings.sentences()
        # The group of the first fault leads, so that its plot shows what the headline says.
        leading = {name for fault in findings.told()[:1] for name in (fault.group, fault.sensor)}
        groups.sort(key=lambda group: group.tag.name not in leading)
        data = {
            "title": self._title,
            "clock": "elapsed" if self._elapsed else "utc",
            "range": [start / SECOND, end / SECOND],
            "extent": f"{readings} of {len(sensors):,} series "
            f"over {duration(max(0, end - start) / SECOND)}",
            "worst": worst._asdict(),
            "gain": gain._asdict(),
            "found": {"headline": headline, "details": details},
            "next": findings.next_steps,
            "shown": next((e.tag.name for e in (*groups, *sensors) if e.tag.name in leading), None),
            "sampled": any(each.sampled for each in self._pairs.samples.values()),
            "not_compared": self._not_compared,
            "tags": [self._section(each, tried, findings) for each in (*groups, *sensors)],
        }
        write_document(Path(path), data)

    def _section(
        self, found: Figures, tried: list[tuple[Trial, dict[str, Figures]]], findings: Findings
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
            "distances": [phrases.distance(gap, found) for gap in found.distances.values()],
            "thinned": recorder.histories[0].thinned(recorder.index[name]),
            "trend": trend(recorder, name) | {"episodes": _episodes(found, findings)},
            "trials": trials,
        }


def _episodes(found: Figures, findings: Findings) -> list[dict[str, Any]]:
    """The faults to draw on a tag's plot, the newest first."""
    names = {found.tag.name, *found.tag.members}
    faults = sorted((f for f in findings.faults if f.sensor in names), key=lambda f: -f.start)
    return [
        told(Episode(fault.sensor, fault.why, fault.start, fault.end), fault.group or fault.sensor)
        for fault in faults
    ]


def _figures(found: Figures) -> dict[str, Any]:
    return {
        "before": amount(found.noise_before, found.tag.unit),
        "after": amount(found.noise_after, found.tag.unit),
        "gain": phrases.gain(found.noise_before, found.noise_after),
        "lag": phrases.lag_text(found),
        "spikes": found.spikes,
        "faults": [(fault.why, phrases.fault_extent(fault)) for fault in found.faults],
    }


def _share(budget: tuple[int, int, int], among: int) -> int:
    whole, fewest, most = budget
    return min(most, max(fewest, whole // among))
