"""The blend's fit, on synthetic questions whose answers follow a known score."""

import numpy as np
import pytest

from mmfa_core.recommender.learning.examples import Examples
from mmfa_core.recommender.learning.ramps import blend_of, fixed_ramps, ramp_values
from mmfa_core.recommender.learning.softmax import RampFit, _Softmax
from mmfa_core.recommender.signals.queries import CORNER_CONTEXTS, EMPTY
from mmfa_core.recommender.signals.signal import Feature, Shape

QUESTIONS, CANDIDATES = 3000, 12


def examples(other_hits=np.nan):
    """Users want more of the first feature and less of the second. The third takes two values, so its knots meet."""
    rng, size = np.random.default_rng(0), (QUESTIONS, CANDIDATES)
    good, bad, flag = rng.random(size), rng.random(size), rng.integers(2, size=size)
    noisy = 3 * good - 2 * bad + flag + rng.gumbel(size=size)
    values = np.stack([0 * good, good, bad, flag], axis=2).reshape(-1, 4)
    columns = values, (noisy == noisy.max(axis=1, keepdims=True)).ravel(), np.ones(len(values))
    by_question = rng.choice(CORNER_CONTEXTS, QUESTIONS), np.full(QUESTIONS, other_hits)
    tables = (table.astype(np.float32) for table in (*columns, *by_question))
    return Examples(np.arange(QUESTIONS + 1) * CANDIDATES, *tables)


def features(shape=Shape.FREE):
    return [Feature("intercept", 0, Shape.FREE), Feature("good", 0), Feature("bad", 0, shape), Feature("flag", 0)]


@pytest.mark.parametrize("other_hits", [np.nan, 2.0])
def test_the_loss_and_its_gradient_are_those_of_a_softmax_over_the_ramps(other_hits):
    given = examples(other_hits)
    ramps = fixed_ramps([given], features(), None)
    heights = np.random.default_rng(1).normal(0, 0.1, ramps.heights.shape)
    basis = ramp_values(given.values, ramps.slopes, ramps.offsets).reshape(QUESTIONS, CANDIDATES, -1)
    logits = np.einsum("qnr,qr->qn", basis, given.contexts @ heights.reshape(len(heights), -1))
    hits, has_other = given.hits.reshape(logits.shape), not np.isnan(other_hits)
    partitions, weight = np.exp(logits).sum(axis=1, keepdims=True) + has_other, 1 + np.nan_to_num(other_hits)
    errors = weight * np.exp(logits) / partitions - hits

    loss, gradient = _Softmax([given], ramps).loss_and_gradient(heights)
    assert loss == pytest.approx(weight * np.log(partitions).sum() - np.sum(hits * logits), rel=1e-5)
    expected = given.contexts.T @ np.einsum("qn,qnr->qr", errors, basis)
    np.testing.assert_allclose(gradient, expected.reshape(heights.shape), atol=0.05)


@pytest.mark.parametrize("shape", [Shape.RISING, Shape.CONTRAST, Shape.FREE])
def test_a_curve_falls_only_where_its_shape_allows(shape):
    given, named = examples(), features(shape)
    ramps = RampFit(named, fixed_ramps([given], named, None), 1.0).run([given], 4)
    blend, sweep = blend_of([ramps] * 3, named, {}), np.linspace(0.01, 0.99, 50, dtype=np.float32).repeat(4)
    for context in CORNER_CONTEXTS.astype(np.float32):
        _, good, bad, _ = blend.terms(sweep.reshape(-1, 4), np.zeros(50, int), context).T
        assert good[-1] - good[0] == pytest.approx(3, abs=0.9)
        if shape is Shape.RISING or (shape is Shape.CONTRAST and context[EMPTY]):
            assert (np.diff(bad) > 0).all()
            # The fit itself has kept to the limit, and has not left it to the blend to cut off a fall.
            assert np.tensordot(context, ramps.heights, 1)[2].min() > -0.03
        else:
            assert bad[-1] - bad[0] < -0.7
