"""What a tag keeps over a restart, and whether that still fits its plugin."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thermofuse.graph.guard import Guard, interruptible
from thermofuse.rows import Block

_FIELDS = ("fed_at", "usual", "pace", "sound_raw", "rest")


@interruptible
def _upgrade(plugin: Any, learned: Any) -> Any:
    return plugin.upgrade(learned)


def save(state: Block, guard: Guard) -> dict[str, Any]:
    return {"plugin": guard.save(), **{field: state[field][0].item() for field in _FIELDS}}


def load(state: Block, guard: Guard, saved: Mapping[str, Any]) -> None:
    """A field that an earlier release did not save stays as it is."""
    learned = saved["plugin"]
    if learned is not None and guard.plugin is not None:
        try:
            learned = _upgrade(guard.plugin, learned)
        except Exception as error:
            raise ValueError(f"the plugin could not upgrade its state: {error!r}") from error
    if not _fits(learned, guard.save()):
        raise ValueError("the saved state has another layout than the plugin's")
    for field in _FIELDS:
        if field in saved:
            state[field] = saved[field]
    guard.load(learned)


def _fits(saved: Any, fresh: Any) -> bool:
    """Kernels do not check bounds, so records must have the layout that the plugin has now."""
    if isinstance(fresh, np.ndarray) and fresh.dtype.names:
        alike = isinstance(saved, np.ndarray) and saved.dtype == fresh.dtype
        return alike and saved.shape == fresh.shape
    if isinstance(fresh, dict):
        return isinstance(saved, dict) and all(
            key in saved and _fits(saved[key], item) for key, item in fresh.items()
        )
    return True
