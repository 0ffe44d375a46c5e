"""The sequential inverse covariance intersection of Yang, Nan and Jin (2020)."""

import math
from typing import TypeAlias

from thermofuse import Block, Fusion, Record, kernel

Matrix: TypeAlias = tuple[float, float, float]
"""A symmetric one over (value, rate): the value's entry, the shared one, and the rate's."""

LEAST_SIGMA = 1e-30  # these two keep every covariance invertible
MOST_CORRELATION = 0.999999


class Sici(Fusion):
    """For estimates whose errors share an unknown part: it does not count that part twice.

    It fuses the members' values and rates one by one, in the order of `fuse`, by inverse
    covariance intersection. It excludes nobody. After Yang, Nan and Jin (2020), Eqs. 32 to 35.
    """

    name = "sici"

    def fuse_block(self, rows: Block, members: Block) -> None:
        _run(rows, members)


@kernel
def _run(rows: Block, members: Block) -> None:
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        has_rate = True
        for member in line:
            has_rate &= not member.usable or math.isfinite(member.rate + member.rate_sigma)
        value, rate, covariance, count = 0.0, 0.0, (1.0, 0.0, 1.0), 0
        for place in range(len(line)):
            member = line[place]
            if not member.usable:
                continue
            count += 1
            other = _covariance(member, has_rate)
            if count == 1:
                value, rate, covariance = member.value, member.rate if has_rate else 0.0, other
                member.weight = 1.0
                continue
            # A fixed weight cannot flip, and 1/count gives equal members equal shares.
            covariance, pull = _intersect(covariance, other, 1 / count)
            by_value, by_rate = member.value - value, member.rate - rate if has_rate else 0.0
            pulled = _times(covariance, *_times(pull, by_value, by_rate))
            value, rate = value + pulled[0], rate + pulled[1]
            _share(line, place, covariance[0] * pull[0] + covariance[1] * pull[1])
        row.value, row.sigma = value, math.sqrt(covariance[0])
        if has_rate:
            row.rate, row.rate_sigma, row.covariance = rate, math.sqrt(covariance[2]), covariance[1]


@kernel
def _covariance(member: Record, has_rate: bool) -> Matrix:
    sigma = max(member.sigma, LEAST_SIGMA)
    if not has_rate:  # a rate that is unrelated to the value leaves the scalar fusion
        return sigma**2, 0.0, 1.0
    rate_sigma = max(member.rate_sigma, LEAST_SIGMA)
    most = MOST_CORRELATION * sigma * rate_sigma
    return sigma**2, min(max(member.covariance, -most), most), rate_sigma**2


@kernel
def _intersect(fused: Matrix, other: Matrix, weight: float) -> tuple[Matrix, Matrix]:
    """Eq. 35's covariance, and the bracket of Eq. 33, which times that is the other's gain."""
    common = _inverse(_sum(weight, fused, 1 - weight, other))
    kept = _sum(1.0, _inverse(fused), -weight, common)
    pull = _sum(1.0, _inverse(other), weight - 1, common)
    return _inverse(_sum(1.0, kept, 1.0, pull)), pull


@kernel
def _share(line: Block, newest: int, share: float) -> None:
    for place in range(newest):
        line[place].weight *= 1 - share
    line[newest].weight = share


@kernel
def _sum(first_weight: float, first: Matrix, second_weight: float, second: Matrix) -> Matrix:
    return (
        first_weight * first[0] + second_weight * second[0],
        first_weight * first[1] + second_weight * second[1],
        first_weight * first[2] + second_weight * second[2],
    )


@kernel
def _inverse(matrix: Matrix) -> Matrix:
    scale = 1 / (matrix[0] * matrix[2] - matrix[1] ** 2)
    return matrix[2] * scale, -matrix[1] * scale, matrix[0] * scale


@kernel
def _times(matrix: Matrix, value: float, rate: float) -> tuple[float, float]:
    return matrix[0] * value + matrix[1] * rate, matrix[1] * value + matrix[2] * rate
