"""Smoothing after the fact: each estimate uses later readings too.

A second graph takes the readings backwards in time. At each row the forward estimate, of all
readings up to it, is joined with the backward estimate of all readings after it. Their errors are
independent, and any method will do, since only values, rates and their covariance are used.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from thermofuse.accuracy import Accuracy
from thermofuse.config.model import Config, Tag
from thermofuse.estimates import Estimates
from thermofuse.events import Readings
from thermofuse.graph.graph import Graph
from thermofuse.graph.quality_rules import accuracy_limit
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Reason
from thermofuse.rows import SECOND, Block, Floats, Record

CONFLICT = 25.0  # the squared Mahalanobis distance at which the passes tell different stories
SETTLING = 5  # rows at its start in which the backward pass does not yet know its own error
MAX_CORRELATION = 0.95
USUAL_CORRELATION = 0.65  # between the errors of a filter's level and slope
BENT = 4.0  # a margin on a process noise that is judged from a single step
LASTING = 401  # rows


def smooth(config: Config, readings: Readings) -> Estimates:
    """The rows of `Graph(config).feed(readings)`, with better values, rates and sigmas.

    The readings must be in time order. Quality, reasons and exclusions stay the causal ones, and
    so do the numbers of a row that is held or bad.
    """
    forward = Graph(config).feed(readings)
    if len(readings) < 2:
        return forward
    turn = int(readings.time.max())
    backward = Graph(config).feed(_mirrored(_with_lags_turned(config, readings, forward), turn))
    later = _by_tag(backward)
    for tag, places in _by_tag(forward).items():
        rows, others = forward.rows[places], backward.rows[later.get(tag, places[:0])][::-1].copy()
        others["time"] = turn - others["time"]
        own = config.tags[forward.tags[tag]]
        # An error of calibration is the same in both passes, and joining them does not lessen it.
        shared = _take_out_shared(rows, own)
        _take_out_shared(others, own)
        if own.members:
            _align(rows, others)
        _join_passes(rows, others)
        rows["sigma"] = np.sqrt(rows["sigma"] ** 2 + shared)
        forward.rows[places] = rows
    return forward


def _mirrored(readings: Readings, turn: int) -> Readings:
    """Readings with one time keep their order, in which an extra input comes before its user."""
    back = readings[np.argsort(-readings.time, kind="stable")]
    return Readings(back.tags, back.tag, turn - back.time, back.value, back.status)


def _with_lags_turned(config: Config, readings: Readings, forward: Estimates) -> Readings:
    """The readings as they would be if each `response_time` acted backwards in time."""
    tags = [config.tags.get(name) for name in readings.tags]
    lagging = {at: tag for at, tag in enumerate(tags) if tag and tag.response_times}
    if not lagging:
        return readings
    values = readings.value.copy()
    for number, tag in lagging.items():
        if not tag.members:
            places, rows = np.flatnonzero(readings.tag == number), forward.of(tag.name).rows
            sound = (rows["cause"] == Reason.NONE) & (rows["reason"] != Reason.OUTLIER)
            places = places[sound]
            values[places] = _all_pass(readings.time[places], values[places], *tag.response_times)
    return Readings(readings.tags, readings.tag, readings.time, values, readings.status)


@kernel
def _all_pass(times: np.ndarray, values: Floats, time_constant: float) -> Floats:
    """(1 + τ s) / (1 − τ s). It uses only later readings, and white noise stays as it is."""
    turned, lead = values.copy(), 0.0
    for index in range(len(values) - 2, -1, -1):
        steps = max((times[index + 1] - times[index]) / SECOND / time_constant, 1e-9)
        lead += math.expm1(-steps) * (lead - (values[index + 1] - values[index]) / steps)
        turned[index] += 2 * lead
    return turned


def _take_out_shared(rows: Block, tag: Tag) -> Floats | float:
    """Leave in sigma only the filter's own error, and return the variance of the rest."""
    if not (tag.members or tag.accuracy):
        return 0.0
    total = rows["sigma"] ** 2
    if tag.accuracy:
        own = total - _stated_variances(tag.accuracy, rows)
    else:  # as far as the rate's error shows it
        with np.errstate(all="ignore"):
            own = (rows["covariance"] / rows["rate_sigma"] / USUAL_CORRELATION) ** 2
    known = (own > 0) & (own < total) & (rows["reason"] != Reason.OUTLIER)
    rows["sigma"][known] = np.sqrt(own[known])
    return np.where(known, total - own, 0.0)


@kernel
def _stated_variances(accuracy: Accuracy, rows: Block) -> Floats:
    """What the graph has added to each row's variance."""
    variances = np.empty(len(rows))
    for index in range(len(rows)):
        variances[index] = accuracy_limit(accuracy, rows[index].value) ** 2 / 3
    return variances


def _by_tag(estimates: Estimates) -> dict[int, np.ndarray]:
    order = np.argsort(estimates.rows["tag"], kind="stable")
    tags, starts = np.unique(estimates.rows["tag"][order], return_index=True)
    return dict(zip(tags.tolist(), np.split(order, starts[1:]), strict=False))


def _align(rows: Block, others: Block) -> None:
    """Take off a fusion's backward pass what it differs by for long.

    That pass may start inside a fault, and then learns the members' offsets wrongly.
    """
    sound = rows[np.isfinite(rows["value"])]
    if not len(sound) or not len(others):
        return
    nearest = np.searchsorted(sound["time"], others["time"], "right").clip(1) - 1
    gaps = others["value"] - sound["value"][nearest]
    usual = np.isfinite(gaps) & (others["reason"] != Reason.OUTLIER)
    # The passes part for a moment at a step, and that is no lasting difference.
    gaps = np.where(usual, gaps, 0).clip(*np.quantile(np.append(gaps[usual], 0), [0.01, 0.99]))
    lasting = uniform_filter1d(gaps, LASTING)
    others["value"] -= lasting
    others["sigma"] = np.hypot(others["sigma"], lasting)


@kernel
def _join_passes(rows: Block, others: Block) -> None:
    """Both blocks are in rising time, and `others` is the backward pass."""
    here = after = 0
    for index in range(len(rows)):
        row = rows[index]
        while here < len(others) and others[here].time < row.time:
            here += 1
        while after < len(others) and others[after].time <= row.time:
            after += 1
        if after >= len(others) - SETTLING or here == after or row.cause != Reason.NONE:
            continue
        same, following = others[here], others[after]
        if same.cause != Reason.NONE or following.cause != Reason.NONE:
            continue
        # Each pass takes the first two readings of a step for spikes, from its own side.
        onward = rows[min(index + 2, len(rows) - 1)].value
        stepped = abs(same.value - onward) < abs(row.value - onward) / 2
        stepped &= row.reason == Reason.OUTLIER
        if stepped or (not _join(row, following, same.rate) and _is_nearer(same, row)):
            _adopt(row, same)


@kernel_step
def _is_nearer(other: Record, row: Record) -> bool:
    """Nearer to the reading. A fused row has none, and keeps its causal value."""
    nearer = abs(other.value - row.reading) < abs(row.value - row.reading)
    return bool(nearer and row.reason != Reason.OUTLIER)


@kernel_step
def _adopt(row: Record, other: Record) -> None:
    row.value, row.sigma = other.value, other.sigma
    row.rate, row.rate_sigma, row.covariance = -other.rate, other.rate_sigma, -other.covariance


@kernel_step
def _join(row: Record, other: Record, rate_here: float) -> bool:
    """Update a row with the backward estimate from the next time, unless the two conflict.

    How far the backward rate changes on its way here stands in for the process noise of that step.
    """
    if not (row.rate_sigma > 0 and other.rate_sigma > 0):
        return _join_levels(row, other, 0.0)
    ahead = (other.time - row.time) / SECOND
    level, joint, slope = row.sigma**2, _joint(row), row.rate_sigma**2
    their_joint, their_slope = _joint(other), other.rate_sigma**2
    # S = P + P', with P' carried back to this row's time, and its rate's sign turned
    bent = BENT * (rate_here - other.rate) ** 2
    total_level = level + other.sigma**2 + ahead * (2 * their_joint + ahead * (their_slope + bent))
    total_joint = joint - their_joint - ahead * their_slope
    total_slope = slope + their_slope + bent
    inverse = 1 / (total_level * total_slope - total_joint**2)
    miss, rate_miss = other.value + other.rate * ahead - row.value, -other.rate - row.rate
    pull = (total_slope * miss - total_joint * rate_miss) * inverse
    rate_pull = (total_level * rate_miss - total_joint * miss) * inverse
    if not 0 <= miss * pull + rate_miss * rate_pull < CONFLICT:
        return _join_levels(row, other, bent * ahead**2)
    row.value += level * pull + joint * rate_pull
    row.rate += joint * pull + slope * rate_pull
    # P - P S⁻¹ P
    gain = (level * total_slope - joint * total_joint) * inverse
    cross = (joint * total_level - level * total_joint) * inverse
    rate_gain = (slope * total_level - joint * total_joint) * inverse
    rate_cross = (joint * total_slope - slope * total_joint) * inverse
    row.sigma = math.sqrt(abs(level - gain * level - cross * joint))
    row.rate_sigma = math.sqrt(abs(slope - rate_cross * joint - rate_gain * slope))
    row.covariance = joint - gain * joint - cross * slope
    return True


@kernel_step
def _joint(row: Record) -> float:
    most = MAX_CORRELATION * row.sigma * row.rate_sigma
    return float(min(max(row.covariance, -most), most))


@kernel_step
def _join_levels(row: Record, other: Record, unsure: float) -> bool:
    ahead = (other.time - row.time) / SECOND
    theirs = other.value if math.isnan(other.rate) else other.value + other.rate * ahead
    miss, total = theirs - row.value, row.sigma**2 + other.sigma**2 + unsure
    if not miss * miss < CONFLICT * total:
        return False
    gain = row.sigma**2 / total
    row.value += gain * miss
    row.sigma *= math.sqrt(1 - gain)
    row.covariance *= 1 - gain
    return True
