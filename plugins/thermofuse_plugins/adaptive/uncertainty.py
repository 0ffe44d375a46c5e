"""What the members' disagreement says of the noise to filter, and of the error that is left."""

from thermofuse import Block, Record, kernel_step
from thermofuse_plugins.adaptive.jumps import MIN_PROBABILITY
from thermofuse_plugins.adaptive.members import FAST, TIME_SCALES

SCATTER_MEMORY = 300.0  # rows
MIN_FACTOR, MAX_FACTOR = 0.05, 12.0
SMALL_SAMPLE = 2.25  # on the variance that a few members' present deviations show


@kernel_step
def noise_factor(group: Record) -> float:
    """What the measured noise is multiplied by.

    Under 1, part of it is movement that the members share. Over 1, there is slow noise, which
    hides from a sensor's own second differences, and which averages out slowly too.
    """
    prior = 5 * group.noise / SCATTER_MEMORY  # five rows' worth of belief in the measured noise
    ratio = (group.scatter + prior) / (group.expected_scatter + prior)
    return float(min(max(ratio, ratio**1.5, MIN_FACTOR), MAX_FACTOR)) if ratio > 0 else 1.0


@kernel_step
def unfiltered_variance(group: Record, members: Block, level: float) -> float:
    """The variance of the errors that no filter averages out, the offsets' apart."""
    squares = white = scatter = deviations = stated = doubt = 0.0
    margin = 0
    for member in members:
        weight = member.weight
        if not member.voting:
            continue
        residual = member.corrected - level
        margin += member.fresh * (-1 if member.outliers else 1)
        if member.outliers:
            doubt = max(doubt, residual * residual)
        else:
            scatter += weight * residual * residual
        squares += weight * weight
        white += weight * (1 - weight) * member.noise.variance
        deviations += weight * member.deviation[FAST] ** 2
        stated += weight * weight * member.stated
    through = 1 / (2 * TIME_SCALES[FAST] - 1)  # the share of white noise in a deviation
    if squares < 0.99:
        if group.expected_scatter > 10 * white:  # the noise has fallen, and the past would swamp it
            group.scatter *= 10 * white / group.expected_scatter
            group.expected_scatter = 10 * white
        most = 10 * max(group.scatter, white)
        group.scatter += (min(scatter, most) - group.scatter) / SCATTER_MEMORY
        group.expected_scatter += ((1 + through) * white - group.expected_scatter) / SCATTER_MEMORY
    present = SMALL_SAMPLE * max(0.0, deviations - 2 * through * white)
    present += max(0.0, scatter - 4 * white)
    usual = max(0.0, group.mean_square[FAST] - through * group.noise)
    slow = squares * (present / max(1 - squares, 0.1) + usual)
    # Without a majority against it, an outlier may be the first to see a real change.
    return float(slow + stated + MIN_PROBABILITY * doubt * (margin <= 0))
