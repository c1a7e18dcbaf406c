import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from cosrisk.engines.cos.clenshaw_curtis import clenshaw_curtis
from cosrisk.numerics import jit
from cosrisk.numerics.chebyshev import project
from cosrisk.numerics.clustering import split_cells
from cosrisk.numerics.lines import axis_grid, legendre, signed_parts
from cosrisk.numerics.normal_rules import normal_rule
from cosrisk.numerics.pooling import pool

seeds = st.integers(0, 2**32)


@given(seeds, st.floats(0.001, 1.0), st.floats(-1.0, 1.0))
def test_projection_keeps_sums_of_exponentials(seed, rate, share):
    points, weights = np.random.default_rng(seed).uniform([0, -1], [30, 1], (500, 2)).T.copy()
    nodes, node_weights = project(points, weights, rate, 1e-13)
    terms = np.exp(share * rate * points)
    assert nodes.size < 50
    found = node_weights @ np.exp(share * rate * nodes)
    assert found == pytest.approx(weights @ terms, abs=1e-12 * terms.max() * 500)


@given(seeds)
def test_pooling_is_a_group_by(seed):
    rng = np.random.default_rng(seed)
    labels, keys, amounts = (
        rng.integers(3, size=400),
        rng.integers(40, size=400) / 7,
        rng.random(400),
    )
    firsts, totals = pool(labels, (keys,), amounts)
    right = pd.Series(amounts).groupby([labels, keys], sort=False).sum()
    assert totals == pytest.approx(right.to_numpy())
    assert list(zip(labels[firsts], keys[firsts], strict=True)) == list(right.index)


def test_cells_follow_the_gaps_and_stay_in_their_segment():
    features = np.array([[0.0], [9.0], [0.1], [9.1], [0.0], [0.0]])
    labels = split_cells(np.array([0, 4, 6]), features, np.ones(6), np.array([2, 5]))
    assert pd.factorize(labels)[0].tolist() == [0, 1, 0, 1, 2, 2]


@given(st.floats(-3, 3), st.floats(0.01, 2))
def test_parts_of_a_parabola_that_may_dip_between_nodes(centre, radius):
    axis = axis_grid(9, 0.5)
    parts = signed_parts(((axis.nodes - centre) ** 2 - radius**2)[None, :], axis, legendre(8))

    def primitive(z):  # of (radius^2 - (z - centre)^2) times the normal density
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return (radius**2 - centre**2 - 1) * ndtr(z) + (z - 2 * centre) * density

    negative = primitive(centre + radius) - primitive(centre - radius)
    assert parts[:, 0] == pytest.approx([negative + 1 + centre**2 - radius**2, negative], abs=1e-9)


def test_a_broken_line_does_not_ring_at_a_jump():
    axis, edges = axis_grid(7, 0.125, True), np.linspace(0.5, 0.625, 50, endpoint=False) + 0.00125
    positive, negative = signed_parts(1.0 * (axis.nodes > edges[:, None]), axis, legendre(5))
    assert np.abs(negative).max() == 0
    assert positive.mean() == pytest.approx(ndtr(-edges).mean(), abs=2e-4)


@pytest.mark.parametrize("dimension", [0, 1, 2, 3, 40])
@pytest.mark.parametrize("level", [0, 2, 6])
def test_rules_give_a_lognormal_mean_within_their_error(dimension, level):
    rule, loading = normal_rule(dimension, level), 0.3 / np.arange(1, dimension + 1)
    sums = np.zeros(rule.replicates)
    for points, weights, replicate in rule.blocks():
        sums += np.bincount(replicate, weights * np.exp(points @ loading), rule.replicates)
    assert abs(rule.blend(sums) - math.exp(loading @ loading / 2)) <= 1.5 * rule.error(sums) + 1e-9
    assert rule.error(sums) < 2e-2 / 2 ** (level / 2)


@pytest.mark.parametrize("points", [9, 10])
def test_clenshaw_curtis_is_exact_for_polynomials(points):
    nodes, weights = clenshaw_curtis(points)
    for power in range(points):
        assert weights @ nodes**power == pytest.approx((1 + (-1) ** power) / (power + 1), abs=1e-14)


def test_a_kernel_runs_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # it has no file, so Numba finds no cache
    assert jit.kernel(scope["double"])(21) == 42
