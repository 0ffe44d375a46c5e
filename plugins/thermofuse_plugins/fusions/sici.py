"""The sequential inverse covariance intersection of Yang, Nan and Jin (2020)."""

import math
from typing import TypeAlias

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Fusion, Record, kernel, setting

Matrix: TypeAlias = tuple[float, float, float]
"""A symmetric one over (value, rate): the value's entry, the shared one, and the rate's."""

MIN_SIGMA = 1e-30  # these two keep every covariance invertible
MAX_CORRELATION = 0.999999

STANDING = np.dtype([("sigma", "f8"), ("age", "f8")])  # a member's smoothed sigma; 0 while lost


class Sici(Fusion):
    """For estimates whose errors share an unknown part: it does not count that part twice.

    It fuses the members' values and rates one by one, in the order of `fuse`, by inverse
    covariance intersection. It excludes nobody. After Yang, Nan and Jin (2020), Eqs. 32 to 35.
    """

    name = "sici"

    class Settings(thermofuse.Settings):
        glide: Duration = setting(
            60.0, "The time constant with which the members' shares follow their sigmas.", unit="s"
        )

    settings: Settings

    def start(self) -> None:
        self.standings = np.zeros(len(self.members), STANDING)

    def fuse_block(self, rows: Block, members: Block) -> None:
        _run(self.standings, self.settings.glide, rows, members)


@kernel
def _run(standings: Block, glide: float, rows: Block, members: Block) -> None:
    for index in range(len(rows)):
        row, line, has_rate = rows[index], members[index], True
        for place in range(len(line)):
            member = line[place]
            _follow(standings[place], member, row.step, glide)
            # A rate that claims to be exact would overrule all others, and cannot be inverted.
            rated = member.rate_sigma > 0 and math.isfinite(member.rate + member.rate_sigma)
            has_rate &= rated or not member.usable
        value, rate, covariance = _fuse(standings, line, has_rate)
        row.value, row.sigma = value, math.sqrt(covariance[0])
        if has_rate:
            row.rate, row.rate_sigma, row.covariance = rate, math.sqrt(covariance[2]), covariance[1]


@kernel
def _follow(standing: Record, member: Record, step: float, glide: float) -> None:
    """A newcomer's sigma is followed faster, as it is still settling."""
    sigma = max(member.sigma, MIN_SIGMA)
    if not member.usable:
        standing.sigma = 0.0
    elif standing.sigma == 0 or glide == 0:
        standing.sigma, standing.age = sigma, 0.0
    elif step > 0:
        standing.age += step
        standing.sigma *= (sigma / standing.sigma) ** (step / (step + min(glide, standing.age / 2)))


@kernel
def _fuse(standings: Block, line: Block, has_rate: bool) -> tuple[float, float, Matrix]:
    value, rate, covariance, claims = 0.0, 0.0, (1.0, 0.0, 1.0), 0.0
    for place in range(len(line)):
        member = line[place]
        if not member.usable:
            continue
        other, other_rate = _covariance(member, has_rate), member.rate if has_rate else 0.0
        claim = 1 / standings[place].sigma ** 4
        if claims == 0:
            value, rate, covariance, member.weight = member.value, other_rate, other, 1.0
        else:
            # Every weight is consistent. This one gives the member the share that it claims.
            odds = claim / claims * (other[0] / covariance[0]) ** 2
            covariance, pull = _intersect(covariance, other, odds)
            pulled = _times(covariance, *_times(pull, member.value - value, other_rate - rate))
            value, rate = value + pulled[0], rate + pulled[1]
            _share(line, place, covariance[0] * pull[0] + covariance[1] * pull[1])
        claims += claim
    return value, rate, covariance


@kernel
def _covariance(member: Record, has_rate: bool) -> Matrix:
    sigma = max(member.sigma, MIN_SIGMA)
    if not has_rate:  # a rate that is unrelated to the value leaves the scalar fusion
        return sigma**2, 0.0, 1.0
    rate_sigma = max(member.rate_sigma, MIN_SIGMA)
    most = MAX_CORRELATION * sigma * rate_sigma
    return sigma**2, min(max(member.covariance, -most), most), rate_sigma**2


@kernel
def _intersect(fused: Matrix, other: Matrix, odds: float) -> tuple[Matrix, Matrix]:
    """Eq. 35's covariance, and the bracket of Eq. 33, which times that is the other's gain.

    `odds` is Θ / (1 − Θ). The brackets are written as products: as differences they cancel badly.
    """
    weight, rest = odds / (1 + odds), 1 / (1 + odds)
    common = _inverse(_sum(weight, fused, rest, other))
    kept = _product(rest, _inverse(fused), other, common)
    pull = _product(weight, _inverse(other), fused, common)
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


@kernel
def _product(factor: float, left: Matrix, middle: Matrix, right: Matrix) -> Matrix:
    """Only for three whose product is symmetric."""
    first = _times(left, *_times(middle, right[0], right[1]))
    second = _times(left, *_times(middle, right[1], right[2]))
    return factor * first[0], factor * first[1], factor * second[1]
