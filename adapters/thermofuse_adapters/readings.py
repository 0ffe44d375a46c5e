"""Blocks of readings."""

from collections.abc import Sequence

import numpy as np

from thermofuse import Readings


def joined(blocks: Sequence[Readings]) -> Readings:
    """Blocks with the same `tags`, one after another."""
    fields = ("tag", "time", "value", "status")
    columns = (np.concatenate([getattr(block, field) for block in blocks]) for field in fields)
    return Readings(blocks[0].tags, *columns)
