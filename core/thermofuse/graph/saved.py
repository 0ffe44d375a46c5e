"""What a tag keeps over a restart, and whether that still fits its plugin."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from thermofuse.graph.guard import Guard, interruptible
from thermofuse.graph.quality_rules import TAG_STATE
from thermofuse.rows import Record

_FIELDS = ("fed_at", "usual", "pace", "sound_raw", "rest")
_pick = itemgetter(*map((TAG_STATE.names or ()).index, _FIELDS))


@interruptible
def _upgrade(plugin: Any, learned: Any) -> Any:
    return plugin.upgrade(learned)


def save(state: Record, guard: Guard) -> dict[str, Any]:
    return {"plugin": guard.save(), **dict(zip(_FIELDS, _pick(state.item()), strict=True))}


def load(state: Record, guard: Guard, saved: Mapping[str, Any]) -> None:
    """A field that an earlier release did not save stays as it is."""
    learned = saved["plugin"]
    if learned is not None and guard.plugin is not None:
        try:
            learned = _upgrade(guard.plugin, learned)
        except Exception as error:
            raise ValueError(f"the plugin could not upgrade its state: {error!r}") from error
    learned = _fitted(learned, guard.save())
    for field in _FIELDS:
        if field in saved:
            state[field] = saved[field]
    guard.load(learned)


def _fitted(saved: Any, fresh: Any) -> Any:
    """Kernels do not check bounds, so records must have the layout that the plugin has now.

    They get its very dtype: numba compares an equal one field by field, at every call.
    """
    if isinstance(fresh, np.ndarray) and fresh.dtype.names:
        if isinstance(saved, np.ndarray) and (saved.dtype, saved.shape) == (
            fresh.dtype,
            fresh.shape,
        ):
            return saved.view(fresh.dtype)
    elif not isinstance(fresh, dict):
        return saved
    elif isinstance(saved, dict) and saved.keys() >= fresh.keys():
        return {key: _fitted(item, fresh.get(key)) for key, item in saved.items()}
    raise ValueError("the saved state has another layout than the plugin's")
