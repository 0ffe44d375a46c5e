"""The chi-square test of an innovation, and the fading that makes it pass."""

import math
from statistics import NormalDist

from thermofuse import Record, kernel

MEMORY = 5  # readings, of the innovations' mean


def quantile(confidence: float) -> float:
    """Of the chi-square distribution with one degree of freedom."""
    return NormalDist().inv_cdf((1 - confidence) / 2) ** 2


@kernel
def judge(state: Record, innovation: float, total: float) -> float:
    """The limit that this innovation must pass, given its variance. Call it once for each reading.

    A gradual change leaves innovations on one side, each too small to fail. Their mean takes the
    same test, and while it fails, an innovation on that side passes only at its expected size.
    """
    scaled = innovation / math.sqrt(total)
    limit: float = state.limit
    # Clipped, so that a jump which fading has answered is not answered again.
    state.lean += (min(max(scaled, -3.0), 3.0) - state.lean) / MEMORY
    leans = state.lean**2 * (2 * MEMORY - 1) > limit and state.lean * scaled > 0
    return min(limit, 1.0) if leans else limit


@kernel
def fade(track: Record, innovation: float, spread: float, variance: float, limit: float) -> bool:
    """Inflate the covariance by the least λ with innovation² / (λ spread + variance) ≤ limit.

    `spread` is the track's share of the innovation's variance. Say whether the test had failed.
    """
    if innovation**2 <= limit * (spread + variance) or spread <= 0:
        return False
    factor = (innovation**2 / limit - variance) / spread
    track.level_variance *= factor
    track.covariance *= factor
    track.slope_variance *= factor
    return True
