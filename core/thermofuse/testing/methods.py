"""The check for conversions, estimators and fusions."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from thermofuse.config.model import Choice, Config, Tag
from thermofuse.events import Readings
from thermofuse.graph.graph import Graph
from thermofuse.live.state_codec import Decoder, Encoder
from thermofuse.quality import Reason
from thermofuse.roles.conversion import Conversion
from thermofuse.roles.estimator import Estimate, Estimator, Reading
from thermofuse.roles.fusion import Fusion
from thermofuse.rows import SECOND, Block, Floats
from thermofuse.settings import Settings
from thermofuse.units import CELSIUS

_ROWS, _HALF = 400, 200
_MEMBERS = ("A", "B", "C")
_INPUT = 20.0
_SIGNALS = np.concatenate([[0.0], np.geomspace(1e-3, 1e6, 200), -np.geomspace(1e-3, 1e3, 50)])


def check_plugin(
    plugin: type[Conversion | Estimator | Fusion], settings: Mapping[str, Any] | None = None
) -> None:
    """Raise `AssertionError`, naming the rule, unless the plugin keeps them all.

    An estimator or a fusion is causal; gives finite values and sigmas through gaps, repeated times
    and lost members; gives the same in blocks as in single steps; and carries on exactly from
    saved state. A fusion is tried on three members. A conversion has no memory, turns NaN into NaN,
    and is undone by its `forward`. A tag that the settings name reads a steady 20.
    """
    choice = Choice(plugin, plugin.Settings.model_validate(dict(settings or {})))
    require(choice, plugin.kind != "adapter", "is checked by `check_adapter`")
    check_help(choice, plugin.Settings)
    if issubclass(plugin, Conversion):
        _check_conversion(choice)
        return
    for case, (seconds, values) in _records().items():
        _check_record(choice, case, seconds, values)


def check_help(choice: Choice, *models: type[Settings]) -> None:
    require(choice, choice.plugin.__doc__, "needs a docstring, which is its help text")
    for model in models:
        for key, field in model.model_fields.items():
            require(choice, field.description, f"needs a description of the setting `{key}`")


def require(choice: Choice, holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(f'{choice.plugin.kind} "{choice.plugin.name}" {rule}')


def _same(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)


def _check_conversion(choice: Choice) -> None:
    conversion: Conversion = choice.plugin(choice.settings)
    steady = dict.fromkeys(choice.settings.input_tags(), _INPUT)

    def block(values: Floats) -> Floats:
        inputs = {key: np.full(len(values), _INPUT) for key in steady}
        return conversion.convert_block(values, inputs)

    with np.errstate(all="ignore"):
        given = _SIGNALS.copy()
        whole = block(given)
        require(choice, np.array_equal(given, _SIGNALS), "changes the column that it is given")
        valid = np.isfinite(whole)
        require(choice, valid.any(), "converts nothing between -1000 and a million")
        singly = np.array([conversion.convert(float(signal), steady) for signal in _SIGNALS])
        require(choice, _same(whole, singly), "gives other values in a block than one by one")
        require(choice, _same(whole, block(_SIGNALS[::-1].copy())[::-1]), "has a memory")
        require(choice, np.isnan(block(np.array([np.nan]))[0]), "makes a number of NaN")
        if (signals := conversion.forward(whole[valid])) is not None:
            undone = np.allclose(signals, _SIGNALS[valid], rtol=1e-5, atol=1e-5)
            require(choice, undone, "is not undone by its `forward`")


def _records() -> dict[str, tuple[Floats, Floats]]:
    """Seconds, and a column for each member."""
    random = np.random.default_rng(0)
    steps = random.uniform(0.5, 1.5, _ROWS)
    noise = random.normal(0, 0.1, (_ROWS, len(_MEMBERS)))
    moving = 40 + np.sin(np.arange(_ROWS) / 40)[:, None] + noise
    moving[250:] += 3
    moving[120, 0] += 10
    moving[150:170, 1] = moving[300:303] = np.nan
    broken = steps.copy()
    broken[[100, 310]], broken[[50, 51, 320]] = 86400, 0
    return {
        "a moving signal": (np.cumsum(steps), moving),
        "gaps and repeated times": (np.cumsum(broken), moving),
        "a constant": (np.cumsum(steps), np.full_like(noise, 20)),
        "values near 1e-6": (np.cumsum(steps), 1e-6 * (1 + noise / 10)),
        "values near 1e4": (np.cumsum(steps), 1e4 + noise),
    }


def _check_record(choice: Choice, case: str, seconds: Floats, values: Floats) -> None:
    config = _config(choice)
    times = (seconds * SECOND).astype(np.int64)
    columns = dict(zip(_MEMBERS, values.T, strict=True)) | {"T": values[:, 0]}
    read = [name for name, tag in config.tags.items() if not tag.members]
    series = {name: (times, columns.get(name, np.full(_ROWS, _INPUT))) for name in read}
    readings = Readings.from_series(series)
    half = _HALF * len(read)

    def run(graph: Graph, parts: Sequence[Readings]) -> Block:
        rows = np.concatenate([graph.feed(part).of("T").rows for part in parts])
        if choice.plugin.kind == "fusion":  # the last row for a time stands
            rows = rows[np.diff(rows["time"], append=-1) != 0]
        return rows

    def agree(first: Block, second: Block) -> bool:
        return all(_same(first[field], second[field]) for field in ("value", "sigma", "reason"))

    whole = run(Graph(config), [readings])
    failed = (whole["reason"] == Reason.PLUGIN).any()
    require(choice, not failed, f"raises, or gives a value or sigma that is not finite, on {case}")

    graph = Graph(config)
    early = run(graph, [readings[:half]])
    require(choice, agree(early, whole[: len(early)]), f"is not causal or repeatable on {case}")

    singly = run(Graph(config), [readings[row : row + 1] for row in range(len(readings))])
    require(choice, agree(singly, whole), f"gives other results in single steps on {case}")

    restarted = Graph(config)
    for name in config.tags:
        restarted.load(name, _through_json(choice, graph.save(name)))
    later = run(restarted, [readings[half:]])
    require(choice, agree(later, whole[len(early) :]), f"loses saved state on {case}")


def _through_json(choice: Choice, state: Any) -> Any:
    encoder = Encoder()
    try:
        encoded, layouts = map(json.loads, (encoder.encode(state), encoder.layouts()))
    except TypeError as error:
        require(choice, False, f"needs a `save` and a `load` of its own: {error}")
    return Decoder(layouts).decode(encoded)


class PassThrough(Estimator):
    """Stands before the plugin on trial, so that the checks need no other plugin."""

    name = "source"

    def update(self, reading: Reading) -> Estimate:
        return Estimate(reading.value, 0.1, 0.0, 0.01)


def _config(choice: Choice) -> Config:
    members = _MEMBERS if choice.plugin.kind == "fusion" else ()
    others = (*members, *choice.settings.input_tags().values())
    tags = {name: Tag(name, CELSIUS, Choice(PassThrough, Settings())) for name in others}
    tags["T"] = Tag("T", CELSIUS, choice, members=members, min_good=2)
    return Config(tags, {}, Path(), 0.0, 0.0, Path(), {})
