"""Finds the series that measure one temperature.

Two do if they read alike and their difference is steady beside their common movement: over the
whole record, or over all of it but one stretch, in which one of them may be at fault.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from thermofuse import Floats
from thermofuse_adapters.tools.findings import names
from thermofuse_adapters.tools.findings.overview import MEDIAN_STEP, binned, medians, rest_lengths

MIN_ROWS = 32
_BINS, _WINDOWS = 256, 16
_NEIGHBOURS = 12  # that a series is compared with, among many
_ALL_PAIRS = 60  # series, up to which every pair is compared
_FEW_SERIES = 20  # among more, some would agree loosely by chance
_BATCH = 2000  # pairs

# For series in general, and for those whose names are lettered as redundant sensors' are
_MAX_OFFSET = np.array([1.5, 3.0])  # K, and 1 % of the level more
_MAX_SPREAD = np.array([0.25, 0.6])  # of the difference, over that of the common movement
_MAX_PARTIAL_SPREAD = np.array([0.12, 0.35])  # stricter, since a part may agree by chance
_MIN_WINDOWS = np.array([4, 2])
_OWN_WANDER = 0.12  # K by which sound sensors side by side wander apart
_MIN_LAYER = 0.5  # K between neighbouring probes of a profile

# The sets of windows that are left if one stretch is taken out; the first is the whole record.
_KEPT = np.array(
    [
        [not start <= window < stop for window in range(_WINDOWS)]
        for start, stop in [(0, 0), *combinations(range(_WINDOWS + 1), 2)]
    ],
    float,
).T


def find_groups(levels: Mapping[str, Floats]) -> list[list[str]]:
    """`levels` are in °C, at the same times. Groups and members keep their order."""
    every = list(levels)
    if len(every) < 2 or (rows := len(levels[every[0]])) < MIN_ROWS:
        return []
    bins = min(rows // _WINDOWS * _WINDOWS, _BINS)
    table = np.array([binned(_without_rests(levels[name]), bins) for name in every])
    index = {name: at for at, name in enumerate(every)}
    families = [[index[name] for name in own] for own in names.lettered(every).values()]
    series = [[index[name] for name in own] for own in names.numbered(every)]
    layered = [own for own in series if _is_profile(table[own])]
    in_letters, in_numbers, in_layers = (
        _membership(each, len(every)) for each in (families, series, layered)
    )

    places = [names.place_of(name) for name in every]
    candidates = _candidates(table) | {pair for own in families for pair in combinations(own, 2)}
    allowed = [(a, b) for a, b in sorted(candidates) if not names.are_apart(places[a], places[b])]
    links: dict[tuple[int, int], float] = {}
    partial: set[tuple[int, int]] = set()
    for start in range(0, len(allowed), _BATCH):
        a, b = np.array(allowed[start : start + _BATCH]).T
        lettered = in_letters[a] == in_letters[b]
        siblings = lettered | (in_numbers[a] == in_numbers[b])
        misfit, whole = _misfit(table[a], table[b], lettered, siblings, len(every) <= _FEW_SERIES)
        for at in np.flatnonzero(np.isfinite(misfit) & (in_layers[a] != in_layers[b])).tolist():
            if not _is_copy(levels[every[a[at]]], levels[every[b[at]]]):
                links[int(a[at]), int(b[at])] = misfit[at]
                if not whole[at]:
                    partial.add((int(a[at]), int(b[at])))
    groups = _clusters(links, partial, (in_letters, in_numbers))
    _add_stuck_members(groups, families, [levels[name] for name in every])
    return [[every[at] for at in group] for group in sorted(map(sorted, groups))]


def _without_rests(values: Floats) -> Floats:
    """A reading that stands for a tenth of the record shows nothing of what it belongs to."""
    lengths = rest_lengths(values)
    if len(lengths) < MIN_ROWS:  # a coarse sensor
        return values
    return np.where(np.repeat(lengths > max(len(values) / 10, 8), lengths), np.nan, values)


def _membership(sets: list[list[int]], count: int) -> np.ndarray:
    """A number for each series, which two share only if they are in one set."""
    numbers = np.arange(count)
    for own in sets:
        numbers[own] = own[0]
    return numbers


def _candidates(table: Floats) -> set[tuple[int, int]]:
    """Among many, each series' nearest in each quarter of the record, which a tree finds."""
    if len(table) <= _ALL_PAIRS:
        return set(combinations(range(len(table)), 2))
    from scipy.spatial import KDTree

    pairs = set()
    for quarter in np.array_split(table, 4, axis=1):
        points = np.stack([medians(part) for part in np.array_split(quarter, 8, axis=1)], 1)
        level = medians(points)[:, None]
        known = np.flatnonzero(np.isfinite(level))
        # An offset between two sensors counts for less than a difference in shape.
        points = np.hstack([np.nan_to_num(points - level), level / 5])[known]
        if len(known) > 1:
            _, near = KDTree(points).query(points, min(_NEIGHBOURS, len(known)), eps=0.5)
            for a, others in zip(known.tolist(), known[near].tolist(), strict=True):
                pairs |= {(min(a, b), max(a, b)) for b in others if a != b}
    return pairs


def _misfit(
    first: Floats, second: Floats, lettered: np.ndarray, siblings: np.ndarray, few: bool
) -> tuple[Floats, np.ndarray]:
    """For each pair of rows how loosely they agree, or infinity; and whether nearly throughout."""
    difference, level = first - second, (first + second) / 2
    known = np.isfinite(difference)
    centre = np.nan_to_num(medians(level))[:, None]
    noise = (np.nan_to_num(medians(np.abs(np.diff(difference))))[:, None] / MEDIAN_STEP) ** 2
    counts, sums, squares = _sums_by_window(difference, known)
    count, offset, variance = _moments_kept(counts, sums, squares)
    movement = _moments_kept(*_sums_by_window(level - centre, known))[2] - noise / 4
    wander = variance - noise * (1 + 4 / np.sqrt(count))

    kind = lettered.astype(int)[:, None]
    limit = _MAX_OFFSET[kind] + 0.01 * np.abs(centre)
    share = _KEPT.mean(0)
    spread = np.where(share > 0.8, _MAX_SPREAD[kind], _MAX_PARTIAL_SPREAD[kind])
    allowed = spread**2 * movement
    if few:
        slight = (share > 0.4) & (np.abs(offset) < limit / 2)
        allowed = np.maximum(allowed, slight * np.minimum(_OWN_WANDER**2, movement / 2))
    follows = (movement > np.maximum(2 * noise, 1e-6)) & (wander <= allowed)
    # Where nothing moves, only the names can show that two equal readings are of one thing.
    near = np.abs(offset) < limit / 3
    steady = siblings[:, None] & near & (noise > 0) & (wander <= 0.02**2)
    steady |= lettered[:, None] & near & (variance < (limit / 15) ** 2)
    agrees = (follows | steady) & (np.abs(offset) < limit) & (variance < (limit / 1.5) ** 2)
    agrees &= count >= np.maximum(_MIN_WINDOWS[kind] * first.shape[1] / _WINDOWS, MIN_ROWS / 2)

    rows, best = np.arange(len(first)), np.where(agrees, count, -1).argmax(1)
    offset, variance = offset[rows, best][:, None], variance[rows, best][:, None]
    # A fault stays. Two probes that part and meet again and again are in different places.
    errors = (squares - 2 * offset * sums) / np.maximum(counts, 1) + offset**2
    meets = (errors <= 4 * variance) & (counts > 0)
    partings = (np.diff(meets.astype(int), prepend=1) < 0).sum(1)
    found = agrees.any(1) & (agrees[:, 0] | lettered | (partings <= 2) | (counts == 0).any(1))
    return np.where(found, np.hypot(np.sqrt(variance), offset / 3)[:, 0], np.inf), share[best] > 0.8


def _sums_by_window(values: Floats, known: np.ndarray) -> list[Floats]:
    """For each row and window the count of the known values, their sum, and that of the squares."""
    powers = (np.where(known, values**power, 0) for power in range(3))
    return [each.reshape(len(values), _WINDOWS, -1).sum(-1) for each in powers]


def _moments_kept(counts: Floats, sums: Floats, squares: Floats) -> tuple[Floats, Floats, Floats]:
    """Count, mean and variance for each of the sets of windows in `_KEPT`."""
    count = np.maximum(counts @ _KEPT, 1)
    mean = sums @ _KEPT / count
    return count, mean, np.maximum(squares @ _KEPT / count - mean**2, 0)


def _is_profile(table: Floats) -> bool:
    """Whether numbered probes lie in the order of their numbers, as up a tank or down a bore."""
    table = table[:, np.isfinite(table).all(0)]
    if len(table) < 3 or not table.size:
        return False
    spread = np.ptp(table, axis=0)
    widest = np.diff(table[:, spread >= np.quantile(spread, 0.9)].mean(1))
    mixed = np.diff(table[:, spread.argmin()]) * np.sign(widest.sum())
    widest *= np.sign(widest.sum())
    if widest.min() < -0.05 * widest.sum():
        return False
    least = max(_MIN_LAYER, 0.02 * widest.sum())
    mixes = spread.min() < spread.max() / 4 and np.count_nonzero(widest - mixed > least) >= 2
    return bool(mixes or (min(*widest, *mixed) > _MIN_LAYER and widest.sum() > 3 * _MIN_LAYER))


def _is_copy(first: Floats, second: Floats) -> bool:
    """Two sensors differ now and then, unless they are so coarse that they take few values."""
    both = np.isfinite(first - second)
    same = np.count_nonzero(first == second)
    return bool(same > 0.98 * both.sum() and len(np.unique(first[both])) > MIN_ROWS)


def _clusters(
    links: Mapping[tuple[int, int], float],
    partial: set[tuple[int, int]],
    families: Sequence[np.ndarray],
) -> list[list[int]]:
    """The closest first. Two groups become one if at least half of their pairs agree."""
    group_of: dict[int, list[int]] = defaultdict(list)
    for a, b in sorted(links, key=lambda pair: (pair in partial, links[pair])):
        first, second = group_of[a] or [a], group_of[b] or [b]
        # Two sets that each stay together, and agree only for a while, are of different things.
        if first is not second and not ((a, b) in partial and min(len(first), len(second)) > 1):
            agreeing = sum((min(x, y), max(x, y)) in links for x in first for y in second)
            strangers = (
                _is_stranger(own, first + second, links[a, b], links, families)
                for own in (first, second)
            )
            if 2 * agreeing >= len(first) * len(second) and not any(strangers):
                group_of |= dict.fromkeys(first + second, first + second)
    return [group for at, group in group_of.items() if group and at == group[0]]


def _is_stranger(
    group: list[int],
    joined: list[int],
    misfit: float,
    links: Mapping[tuple[int, int], float],
    families: Sequence[np.ndarray],
) -> bool:
    """Three of like names are complete, unless a series of another name fits about as well."""
    if len(group) < 3 or not any(len({*f[group]}) == 1 < len({*f[joined]}) for f in families):
        return False
    loosest = max(links.get(pair, 0) for pair in combinations(sorted(group), 2))
    return misfit > max(1.5 * loosest, _OWN_WANDER)


def _add_stuck_members(
    groups: list[list[int]], families: list[list[int]], levels: list[Floats]
) -> None:
    """A sensor that hardly ever worked belongs where its letter says."""
    group_of = {at: group for group in groups for at in group}
    for family in families:
        homes = [group_of[at] for at in family if at in group_of]
        if len(homes) > 1 and all(a is b for a, b in pairwise(homes)):
            homes[0].extend(_stuck([at for at in family if at not in group_of], levels))


def _stuck(candidates: list[int], levels: list[Floats]) -> Iterator[int]:
    for at in candidates:
        if np.count_nonzero(np.abs(np.diff(levels[at])) > 0) < len(levels[at]) / 8:
            yield at
