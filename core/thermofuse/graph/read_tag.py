"""A tag that is read from a source: its conversions and its estimator."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from thermofuse.config.model import Choice, Tag, given_to_method
from thermofuse.graph.guard import Guard, PluginHung, cut, interruptible
from thermofuse.quality import Reason, Status
from thermofuse.roles.conversion import Conversion
from thermofuse.roles.estimator import Estimator
from thermofuse.rows import Block, Floats


@interruptible
def _convert(conversion: Conversion, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
    return np.array(conversion.convert_block(values, inputs), np.float64).reshape(values.shape)


@interruptible
def _update(estimator: Estimator, rows: Block, inputs: Mapping[str, Floats]) -> None:
    estimator.update_block(rows, inputs)


class ReadTag:
    """One sensor's plugins."""

    def __init__(self, tag: Tag) -> None:
        self.tag = tag
        self._conversions: list[tuple[Guard, dict[str, str]]] = []
        for choice in tag.conversions:
            self._conversions.append((self._guard(choice), choice.settings.input_tags()))
        self.guard = self._guard(tag.method)
        self._input_tags = tag.method.settings.input_tags()
        self._wants_raw = tag.method.plugin.wants_raw
        self.needs_preparing = bool(tag.conversions or tag.inputs or self._wants_raw)

    def _guard(self, choice: Choice) -> Guard:
        before = [guard.plugin for guard, _ in self._conversions]
        given = given_to_method(self.tag) if choice is self.tag.method else {}
        make = partial(choice.plugin, choice.settings, self.tag.unit, conversions=before, **given)
        return Guard(self.tag.name, choice.plugin.name, make)

    def prepare(self, rows: Block, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        """Convert the readings into `value`, and return the estimator's inputs.

        `inputs` has a column beside `rows` for each extra input tag.
        """
        own = {key: inputs[name] for key, name in self._input_tags.items()}
        if self._wants_raw:
            own["raw"] = rows["reading"].copy()
        if self._conversions:
            rows["value"] = self._convert(rows, inputs)
        return own

    def estimate(self, rows: Block, usable: int, inputs: dict[str, Floats]) -> None:
        """Fill in the checked rows, of which `usable` have no `cause`."""
        if usable == len(rows):
            self.guard.run(_update, rows, inputs)
        elif usable:
            chosen = np.flatnonzero(rows["cause"] == Reason.NONE)
            part = rows.take(chosen)
            self.guard.run(_update, part, cut(inputs, chosen))
            rows.put(chosen, part)

    def _convert(self, rows: Block, inputs: Mapping[str, Floats]) -> Floats:
        values = np.where(rows["status"] == Status.BAD, np.nan, rows["reading"])
        with np.errstate(all="ignore"):
            for guard, names in self._conversions:
                own = {key: inputs[name] for key, name in names.items()}
                values = _convert_rows(guard, rows, values, own)
        return values


def _convert_rows(guard: Guard, rows: Block, values: Floats, inputs: Any) -> Floats:
    """A conversion has no memory, so a block that fails is halved until the rows are found."""
    if guard.plugin is None and not guard.suspended(int(rows["time"][-1])):
        guard.restart()
    if guard.plugin is not None:
        try:
            return _convert(guard.plugin, values, inputs)
        except PluginHung:
            guard.suspend(int(rows["time"][-1]))
        except (Exception, SystemExit) as error:
            guard.report(error)
            if len(rows) > 1:
                halves = slice(len(rows) // 2), slice(len(rows) // 2, None)
                parts = [_convert_rows(guard, rows[h], values[h], cut(inputs, h)) for h in halves]
                return np.concatenate(parts)
    rows["cause"][np.isfinite(values)] = Reason.PLUGIN
    return np.full(len(rows), np.nan)
