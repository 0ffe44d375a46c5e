"""The arrays that move through the graph.

A block is a NumPy structured array. `block["value"]` is a column, and in a kernel
`block[i].value` is one field of one record.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Block: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a block, as a kernel sees it."""

SECOND = 1_000_000_000
NEVER = -(2**62)
"""A time before any other."""

ROW = np.dtype(
    [
        ("time", "i8"),  # nanoseconds since 1970, UTC
        ("step", "f8"),  # seconds since the plugin's previous row; never negative, 0 at first
        ("reading", "f8"),  # converted and checked; NaN if unusable, and in a fused tag
        ("value", "f8"),
        ("sigma", "f8"),
        ("rate", "f8"),  # per second; NaN where the method has none
        ("rate_sigma", "f8"),
        ("covariance", "f8"),  # of value and rate
        ("tag", "i4"),  # index into Estimates.tags
        ("exclusion", "i4"),  # index into Estimates.exclusions
        ("instant", "i4"),  # the graph's own: see graph/routing.py
        ("status", "u1"),  # Status
        ("quality", "u1"),  # Quality
        ("reason", "u1"),  # Reason
        ("cause", "u1"),  # Reason: what lies behind `held`; 0 where the reading was usable
    ],
    align=True,
)

MEMBER = np.dtype(
    [
        # In the fused tag's unit. The numbers are NaN unless the member is usable.
        ("reading", "f8"),  # its latest checked reading; a fused member's is its value
        ("value", "f8"),
        ("sigma", "f8"),
        ("rate", "f8"),
        ("rate_sigma", "f8"),
        ("covariance", "f8"),
        ("age", "f8"),  # seconds since that reading
        ("usable", "?"),
        ("fresh", "?"),  # the reading is new in this row; otherwise the fusion has had it before
        ("repeat", "?"),  # fresh, but only the source's word that the value has not changed
        ("outlier", "?"),  # its own estimator set the reading aside
        ("doubted", "?"),  # its quality is uncertain, and too few members are good
        # For the fusion to fill in
        ("excluded", "u1"),  # Reason; already set where the member is not usable
        ("weight", "f8"),  # its share of the result; optional, for display
        ("offset", "f8"),  # what the fusion takes off its readings; optional, for display
        # From the config
        ("accuracy", "f8"),  # its stated ± limit, or 0. Its sigma includes a third of the square.
    ],
    align=True,
)


def blank_rows(count: int) -> Block:
    """Rows as a plugin gets them, before any reading is put in."""
    rows = np.zeros(count, ROW)
    for field in ("reading", "value", "sigma", "rate", "rate_sigma"):
        rows[field] = np.nan
    return rows
