import numpy as np
import pytest
from sacrebleu.metrics import BLEU

from foldwise.arrays.flat import ragged
from foldwise.metrics.bleu import bleu, bleu_statistics
from foldwise.translation.tune.mert import line_search, mert
from foldwise.translation.tune.mira import mira
from foldwise.translation.tune.pool import NbestPool, merged, pool_bleu


def random_pool(seed, sentences=25, each=8):
    """Feature 0 counts a translation's wrong words. The others are noise, in whole numbers so that lines tie."""
    random = np.random.default_rng(seed)
    references = random.integers(3, 9, (sentences, 10))
    wrong = random.random((sentences * each, 10)) < 0.3
    hypotheses = np.where(wrong, 99, np.repeat(references, each, axis=0))
    first = np.arange(sentences + 1) * each
    features = np.column_stack(
        [wrong.sum(axis=1), random.integers(-2, 3, (len(wrong), 2)), random.normal(size=len(wrong))]
    )
    statistics = bleu_statistics(ragged(hypotheses.tolist()), first, ragged(references.tolist()))
    return NbestPool(
        first, features.astype(np.float32), statistics, random.integers(2**62, size=len(wrong)).astype(np.uint64)
    )


@pytest.mark.parametrize("seed", range(4))
def test_bleu_on_ids_equals_sacrebleu(seed):
    random = np.random.default_rng(seed)
    hypotheses, references = (
        [random.integers(3, 6, random.integers(1, 12)).tolist() for _ in range(40)] for _ in range(2)
    )
    found = bleu(bleu_statistics(ragged(hypotheses), np.arange(41), ragged(references)).sum(axis=0))
    one, other = ([" ".join(map(str, words)) for words in side] for side in (hypotheses, references))
    assert 100 * found == pytest.approx(BLEU(tokenize="none").corpus_score(one, [other]).score, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_line_search_finds_the_best_of_all_crossings(seed):
    pool, weights, direction = random_pool(seed), np.array([0.1, 0.5, -0.3, 0.7]), np.eye(4)[seed % 3]
    heights, slopes = (pool.features @ weights).reshape(-1, 8), (pool.features @ direction).reshape(-1, 8)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = (heights[:, :, None] - heights[:, None, :]) / (slopes[:, None, :] - slopes[:, :, None])
    points = np.unique(crossings[np.isfinite(crossings)].round(9))
    between = [points[0] - 1, *(points[1:] + points[:-1]) / 2, points[-1] + 1]
    step, found = line_search(pool, weights, direction)
    assert found == pytest.approx(max(pool_bleu(pool, weights + t * direction) for t in between))
    assert pool_bleu(pool, weights + step * direction) == pytest.approx(found)


@pytest.mark.parametrize("optimise", [mert, mira])
def test_optimisers_learn_the_useful_feature_and_leave_fixed_weights_alone(optimise):
    pool, start = random_pool(0, sentences=100), np.array([0.1, 0.1, 0.1, 0.01])
    found = optimise(pool, start, np.array([1.0, 1, 1, 0]), np.random.default_rng(0))
    assert pool_bleu(pool, found) >= pool_bleu(pool, np.array([-1.0, 0, 0, 0.01])) - 0.02 > pool_bleu(pool, start)
    assert found[3] == 0.01


def test_merging_pools_keeps_each_translation_once():
    one, other = random_pool(1), random_pool(2)
    both = merged(merged(one, other), one)
    assert np.diff(both.first).tolist() == [16] * 25
    assert both.keys[:16].tolist() == [*one.keys[:8], *other.keys[:8]]
