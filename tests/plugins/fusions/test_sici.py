import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv

from benchmarks.papers import figures
from benchmarks.papers.figures import member, moments
from thermofuse import Member, Reason
from thermofuse_plugins.fusions.sici import Sici


def pair(seed):
    random = np.random.default_rng(seed)
    covariances = [root @ root.T + 0.01 * np.eye(2) for root in random.normal(size=(2, 2, 2))]
    states = random.normal(size=(2, 2))
    fused = Sici(members="AB").fuse(list(map(member, states, covariances)), 0.0)
    return states, covariances, moments(fused)


@pytest.mark.parametrize("seed", range(10))
def test_two_members_are_fused_by_the_papers_equations(seed):
    states, covariances, (state, covariance) = pair(seed)
    brackets = [inv(each) - inv(sum(covariances) / 2) / 2 for each in covariances]
    assert covariance == pytest.approx(inv(sum(brackets)))
    assert state == pytest.approx(covariance @ (brackets[0] @ states[0] + brackets[1] @ states[1]))


def test_it_is_no_looser_than_covariance_intersection_at_the_same_weight():
    for seed in range(200):
        _, (first, second), (_, covariance) = pair(seed)
        assert eigvalsh(inv((inv(first) + inv(second)) / 2) - covariance).min() > -1e-9


def test_it_is_consistent_under_a_shared_prior_where_naive_fusion_is_not():
    found = figures.means(figures.sici, 10)
    assert found["squared error over claimed"] < 1
    assert found["the same for naive fusion"] > 1.5


@pytest.mark.parametrize(
    "sigmas", [np.linspace(0.08, 0.12, 400), np.repeat([0.08, 0.12], 200)], ids=["slow", "sudden"]
)
def test_it_does_not_jump_when_two_members_swap_rank(sigmas):
    fusion, shape = Sici(members="AB"), np.array([[1, 0.05], [0.05, 0.01]])
    lines = [[member([41, 0], each**2 * shape), member([42, 0], 0.01 * shape)] for each in sigmas]
    values = [fusion.fuse(line, 1.0).value for line in lines]
    assert values[0] < 41.4 and values[-1] > 41.6
    assert np.abs(np.diff(values)).max() < 0.01


def test_equal_members_get_equal_shares_and_a_lost_one_none():
    lost = Member(np.nan, np.nan, np.nan, usable=False, weight=0.0, excluded=Reason.STALE)
    line = [lost, *(Member(value, value, 0.1) for value in (41, 42, 46))]
    estimate = Sici(members="ABCD").fuse(line, 0.0)
    assert (estimate.value, estimate.sigma) == pytest.approx((43, 0.1))
    assert [each.weight for each in line] == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])
    assert np.isnan(estimate.rate)


def test_sigmas_that_leap_between_nothing_and_huge_keep_it_between_its_members():
    fusion, random = Sici(members="ABC"), np.random.default_rng(0)
    for sigmas in random.choice([0, 1e-9, 0.1, 1e6], (500, 3)):
        line = [Member(0, 41 + place, each, 0, each / 10) for place, each in enumerate(sigmas)]
        estimate = fusion.fuse(line, 1.0)
        assert 41 - 1e-6 <= estimate.value <= 43 + 1e-6
        assert 0 <= estimate.sigma <= 1.001e6


@pytest.mark.parametrize("rate_sigmas", [(0, 0.01, 0.01), (0.01, 0, 0.01), (0, 0, 0)])
def test_a_rate_that_claims_to_be_exact_leaves_the_values_to_be_fused(rate_sigmas):
    line = [
        Member(0, 41 + place, 0.1, place, each, 0.05 * each)
        for place, each in enumerate(rate_sigmas)
    ]
    estimate = Sici(members="ABC").fuse(line, 1.0)
    assert (estimate.value, estimate.sigma) == pytest.approx((42, 0.1))
