"""Runs every installed estimator over the same readings, each with its default settings."""

import os
from dataclasses import replace

from pydantic import ValidationError

from thermofuse import Config, Estimator, Graph, Readings, Registry
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.report.input_output import InputOutput


class Trial:
    """The config with one estimator on every sensor. Conversions and fusions stay as they are."""

    def __init__(self, config: Config, estimator: type[Estimator], slots: int, most: int) -> None:
        self.name = estimator.name
        choice = {"plugin": estimator, "settings": estimator.Settings()}
        tags = {
            name: tag if tag.members else replace(tag, method=replace(tag.method, **choice))  # type: ignore[arg-type]
            for name, tag in config.tags.items()
        }
        self._graph = Graph(replace(config, tags=tags))
        self.recorder = Recorder(list(tags.values()), slots, [None])
        self.pairs = InputOutput(tags, most)

    def add(self, readings: Readings) -> None:
        estimates = self._graph.feed(readings)
        self.recorder.add(estimates)
        self.pairs.add(estimates, self._graph)


def estimators_for(config: Config) -> tuple[list[type[Estimator]], list[str]]:
    """The estimators that can be compared, and the names of those that need a setting."""
    written = config.document.get("plugin_dirs", ())
    folders = (config.folder / os.path.expandvars(os.path.expanduser(path)) for path in written)  # noqa: PTH111
    ready, needy = [], []
    for name, estimator in Registry(path for path in folders if path.is_dir()).estimators.items():
        try:
            estimator.Settings()
            ready.append(estimator)
        except ValidationError:
            needy.append(name)
    return ready, needy
