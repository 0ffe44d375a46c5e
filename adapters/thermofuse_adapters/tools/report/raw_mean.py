"""What a group would read with no filtering: its members' raw readings, by their weights."""

from collections.abc import Mapping, Sequence

import numpy as np

from thermofuse import Estimates, Floats, Member

_MEMORY = 100  # rows over which the weights are evened out; a median's flip with every reading
_MIN_WEIGHT = 1e-3


class RawMean:
    """It adds up the members' changes, so that their offsets make no jump when weights shift.

    Its level therefore means nothing.
    """

    def __init__(self, members: Sequence[str]) -> None:
        self._members = members
        self._weights = np.full(len(members), 1 / len(members))
        self._last = np.full(len(members), np.nan)
        self._level = 0.0
        self._distances = np.zeros((2, len(members)))  # sums and counts

    def follow(self, readings: Floats, estimates: Estimates, now: Mapping[str, Member]) -> Floats:
        """The mean at each of a group's estimates. `readings` has a line for each member."""
        rows = estimates.rows
        distances = readings - rows["value"]
        self._distances += np.nansum(distances, 1), np.isfinite(distances).sum(1)

        given = np.array([member.weight for member in now.values()])
        if np.isfinite(given).all():
            self._weights += (given - self._weights) * len(rows) / (len(rows) + _MEMORY)
        changes = np.diff(readings, prepend=self._last[:, None])
        used = self._in_use(estimates) & np.isfinite(changes)
        weights = used * np.maximum(self._weights, _MIN_WEIGHT)[:, None]
        total = weights.sum(0)
        steps = (weights * np.nan_to_num(changes)).sum(0) / np.where(total > 0, total, 1)
        levels: Floats = self._level + np.cumsum(steps)
        self._last, self._level = readings[:, -1].copy(), float(levels[-1])
        return np.where(total > 0, levels, np.nan)

    def distances(self) -> dict[str, float]:
        """How far each member reads above the result, on average."""
        total, count = self._distances
        means = total / np.where(count > 0, count, np.nan)
        return dict(zip(self._members, means.tolist(), strict=True))

    def _in_use(self, estimates: Estimates) -> np.ndarray:
        numbers, places = np.unique(estimates.rows["exclusion"], return_inverse=True)
        reasons = [dict(zip(*estimates.exclusions[n], strict=True)) for n in numbers.tolist()]
        # A spike's member stays in, or only the way back down would count.
        kept = [[why.get(m, "outlier") == "outlier" for why in reasons] for m in self._members]
        return np.array(kept)[:, places]
