"""What the fusion knows of each member and of the group, and the median across members.

A member reads the temperature, plus an offset that is learned over a thousand readings, plus a
deviation that is followed at two time scales, plus white noise.
"""

import math

import numpy as np

from thermofuse import Floats, kernel_step
from thermofuse_plugins.adaptive.noise import NOISE

FAST, SLOW = 0, 1
TIME_SCALES = (6.0, 35.0)  # readings
MEMORY = 1000.0  # readings, for offsets and for whatever is usual

DIAGNOSIS = np.dtype(
    [
        ("fault", "i8"),  # a Reason
        ("count", "f8"),  # readings for which a fault has shown or, once excluded, has not
        ("jump", "f8"),  # the part of its deviation that came at once
        ("recent", "f8"),  # its own estimate, through the fast time scale
        ("rate", "f8"),  # per reading
        ("apart", "i8"),  # it is further from the median than tolerance and lag allow
        ("lag_product", "f8"),  # the sums of a regression of distance on rate
        ("lag_square", "f8"),
        ("usual_variance", "f8"),
        ("usual_rest", "f8"),  # readings
        ("rest_level", "f8"),  # the fused level when it came to rest
        ("min_change", "f8"),
    ]
)

MEMBER = np.dtype(
    [
        ("noise", NOISE),
        ("diagnosis", DIAGNOSIS),
        ("readings", "f8"),
        ("silence", "f8"),  # seconds since its last fresh reading
        ("stated", "f8"),  # the variance that it reports for itself, beyond its noise
        ("accuracy", "f8"),  # its stated limit, or 0
        ("behind_lag", "i8"),  # its sigma is that of undoing a `response_time`
        ("offset", "f8"),
        ("deviation", "f8", 2),  # by time scale
        ("mean_square", "f8", 2),  # of the deviation's distance from the median
        ("outliers", "i8"),  # in a row on one side, with its sign
        ("outlying_for", "f8"),  # seconds
        # In this row
        ("fresh", "i8"),
        ("voting", "i8"),
        ("reading", "f8"),
        ("corrected", "f8"),  # its reading, brought up to now, less offset and fast deviation
        ("variance", "f8"),  # the most that this may have
        ("recency", "f8"),  # 1, or less as it misses rounds
        ("trust", "f8"),  # 1, or less as its deviation exceeds the usual
        ("weight", "f8"),
    ]
)

GROUP = np.dtype(
    [
        ("tolerance", "f8"),
        ("rounds", "i8"),  # a round ends when a voting member reports again
        ("round_age", "f8"),  # seconds
        ("scan_step", "f8"),  # seconds from the scan before
        ("scan_age", "f8"),  # seconds from the first row of this one
        ("awaited", "i8"),  # others may yet join it
        ("noise", "f8"),  # the median member's variance
        ("mean_square", "f8", 2),  # the median member's
        ("scatter", "f8"),  # the corrected readings' mean square about their mean
        ("expected_scatter", "f8"),  # what their measured noise would make that
        ("level_variance", "f8"),
        ("disagreement", "f8"),  # rounds
    ]
)


@kernel_step
def middle(values: Floats) -> tuple[float, float]:
    """The two middle values that are not NaN, or 0. It sorts them in place."""
    count = 0
    for index in range(len(values)):
        value, place = values[index], count
        if not math.isnan(value):
            while place and values[place - 1] > value:
                values[place] = values[place - 1]
                place -= 1
            values[place] = value
            count += 1
    return (values[(count - 1) // 2], values[count // 2]) if count else (0.0, 0.0)


@kernel_step
def median(values: Floats) -> float:
    low, high = middle(values)
    return (low + high) / 2
