"""The compiled kernels, held to plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.kernels.compiled import limit_threads, prefetched_map
from mmfa_core.kernels.integers import parse_integers
from mmfa_core.kernels.packed import outer, pack, times, trace_products, unpack
from mmfa_core.kernels.softmax import expand_softmax
from mmfa_core.kernels.solve import solve_in_place
from mmfa_core.kernels.sparse import SparsePattern
from mmfa_core.modalities.mixture import MixturePrior
from mmfa_core.recommender.factors.vectors import extended


def positive_definite(rng, count, size):
    roots = rng.normal(size=(count, size, 2 * size + 2))
    return roots @ roots.transpose(0, 2, 1)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-11)])
@pytest.mark.parametrize(("count", "size"), [(0, 3), (1, 1), (17, 5), (700, 41)])
def test_solving_matches_numpy(dtype, tolerance, count, size):
    rng = np.random.default_rng(0)
    matrices, shift = positive_definite(rng, count, size), rng.normal(size=(count, size))
    covariance, mean = pack(matrices).astype(dtype), shift.astype(dtype)
    log_determinant = solve_in_place(covariance, mean)
    np.testing.assert_allclose(unpack(covariance), np.linalg.inv(matrices), atol=tolerance)
    np.testing.assert_allclose(mean, np.linalg.solve(matrices, shift[..., None])[..., 0], atol=tolerance)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(matrices)[1], rtol=tolerance)


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_a_prefetched_map_keeps_the_order_and_works_only_a_little_ahead(threads):
    begun = []
    with limit_threads(threads):
        for place, result in enumerate(prefetched_map(lambda task: begun.append(task) or -task, range(50))):
            assert result == -place
            assert len(begun) <= place + threads + 1
    assert sorted(begun) == list(range(50))


def test_a_singular_matrix_gives_finite_numbers():
    covariance, mean = pack(np.ones((1, 3, 3), np.float32)), np.ones((1, 3), np.float32)
    assert np.isfinite(solve_in_place(covariance, mean)).all()
    assert np.isfinite(covariance).all()


def test_packed_products_match_dense_ones():
    rng = np.random.default_rng(0)
    matrices, vectors = positive_definite(rng, 4, 6), rng.normal(size=(3, 6))
    expected = np.einsum("vk,mkl,vl->mv", vectors, matrices, vectors)
    np.testing.assert_allclose(trace_products(pack(matrices), outer(vectors)), expected)
    np.testing.assert_allclose(times(pack(matrices[:3]), vectors), np.matvec(matrices[:3], vectors))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("density", "width"), [(0.0, 3), (0.01, 1), (0.3, 41), (0.3, 64), (0.3, 150)])
def test_sparse_sums_match_scipy_both_ways(threads, weighted, density, width):
    rng = np.random.default_rng(0)
    matrix = sp.random(300, 400, density, "csr", np.float32, rng)
    if not weighted:
        matrix.data[:] = 1
    sources, targets = (rng.permutation(500)[:count].astype(np.int32) for count in (400, 300))
    links = SparsePattern(matrix.indptr.astype(np.int64), matrix.indices, sources, targets)
    back, order = links.reversed()
    table = rng.normal(size=(500, width)).astype(np.float32)
    for way, dense, weights in [(links, matrix, matrix.data), (back, matrix.T, matrix.data[order])]:
        found, expected = np.ones_like(table), np.ones_like(table)
        with limit_threads(threads):
            way.add_sums(table, found, weights if weighted else None)
        expected[way.targets] += dense @ table[way.sources]
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_appending_rows_seldom_copies_and_leaves_older_views_whole():
    first = np.arange(6.0).reshape(3, 2)
    second = extended(first, 4)
    third = extended(second, 5)
    assert np.shares_memory(second, third)
    assert (len(second), len(third)) == (4, 5)
    np.testing.assert_array_equal(extended(third, 500)[:3], first)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (np.float64, 1e-10)])
@pytest.mark.parametrize(("rows", "components", "factors"), [(1, 1, 1), (70, 5, 4)])
def test_the_mixtures_posterior_matches_numpy(dtype, tolerance, rows, components, factors):
    rng = np.random.default_rng(0)
    weights, centres = rng.dirichlet(np.ones(components)), rng.normal(size=(components, factors))
    prior = MixturePrior(weights, centres, positive_definite(rng, components, factors) / 10)
    precision, shift = positive_definite(rng, rows, factors + 1) / 10, rng.normal(size=(rows, factors + 1))
    found = prior.posterior(Evidence(pack(precision).astype(dtype), shift.astype(dtype)))

    own = np.linalg.inv(prior.covariances)
    covariance = np.linalg.inv(precision[:, None, 1:, 1:] + own)
    pull = (shift - precision[:, 0])[:, None, 1:] + np.matvec(own, centres)
    mean = np.matvec(covariance, pull)
    fit = np.vecdot(pull, mean) - np.vecdot(centres, np.matvec(own, centres)) + np.linalg.slogdet(covariance @ own)[1]
    shares = softmax(np.log(weights) + fit / 2, axis=1)
    second = shares[..., None, None] * (covariance + mean[..., None] * mean[..., None, :])
    np.testing.assert_allclose(found.shares, shares, atol=tolerance)
    np.testing.assert_allclose(found.mean[:, 1:], np.vecmat(shares, mean), atol=tolerance)
    np.testing.assert_allclose(unpack(found.moments)[:, 1:, 1:], second.sum(axis=1), atol=tolerance)
    np.testing.assert_allclose(unpack(found.by_component)[:, 1:, 1:], second.sum(axis=0), atol=10 * tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-3), (np.float64, 1e-10)])
@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize(("rows", "categories", "reach"), [(1, 2, 1), (300, 37, 1), (130, 5, 40)])
def test_the_softmax_sums_match_numpy(dtype, tolerance, by_row, rows, categories, reach):
    rng = np.random.default_rng(0)
    latents, loadings = (Latents.at(rng.normal(size=(count, 3)).astype(dtype)) for count in (rows, categories))
    latents.moments[:] += pack(np.diag([0, 0.3, 0.2, 0.1]))
    offset, trials = reach * rng.normal(size=categories), rng.integers(0, 3, rows)
    found = expand_softmax(latents, loadings, offset, trials, by_row=by_row)

    linear = latents.mean @ loadings.mean.T
    exponent = offset + linear + (trace_products(latents.moments, loadings.moments) - linear**2) / 2
    curvature = trials[:, None] * softmax(exponent, axis=1)
    pull = curvature * (linear - 1)
    curvature, pull, other = (curvature, pull, loadings) if by_row else (curvature.T, pull.T, latents)
    np.testing.assert_allclose(found.log_partition, logsumexp(exponent, axis=1), atol=tolerance)
    np.testing.assert_allclose(found.evidence.precision, curvature @ other.moments, tolerance, tolerance)
    np.testing.assert_allclose(found.evidence.shift, pull @ other.mean, tolerance, tolerance)


@given(st.lists(st.integers(-(2**63) + 1, 2**63 - 1)))
def test_integers_are_parsed_as_python_prints_them(numbers):
    assert parse_integers(",".join(map(str, numbers))).tolist() == numbers
