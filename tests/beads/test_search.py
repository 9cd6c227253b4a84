"""The search and the scores against brute force."""

import math
import random

import numpy as np
import pytest
from scipy import stats

from foldwise.beads import scores as model
from foldwise.beads.aligning import SHAPE_PRIORS
from foldwise.beads.lexicon import listed_lexicon
from foldwise.beads.scores import SHAPES, Stretch, bead_scores, side_of
from foldwise.beads.search import best_beads, step_priors
from foldwise.beads.words import text_of


def chains(scores, priors, row=0, column=0, after_skip=0):
    """Every chain to the far corner, as its score and its beads."""
    rows, columns = scores.shape[0] - 1, scores.shape[1] - 1
    if (row, column) == (rows, columns):
        yield 0.0, []
    for step, (height, width) in enumerate([*SHAPES.tolist(), (1, 0), (0, 1)]):
        if row + height <= rows and column + width <= columns:
            is_skip = not (height and width)
            own = priors[after_skip, step] + (0 if is_skip else float(scores[row + height, column + width, step]))
            for rest, beads in chains(scores, priors, row + height, column + width, int(is_skip)):
                yield own + rest, beads if is_skip else [(row, column, step), *beads]


@pytest.mark.parametrize("seed", range(25))
def test_the_best_chain_and_its_posteriors_are_those_of_all_chains(seed):
    generator = np.random.default_rng(seed)
    rows, columns = generator.integers(1, 6, 2)
    scores = generator.normal(-2, 5, (rows + 1, columns + 1, len(SHAPES))).astype(np.float32)
    priors = step_priors(SHAPE_PRIORS)
    everything = list(chains(scores, priors))
    _, best = max(everything)
    total = sum(math.exp(score) for score, _ in everything)
    found = best_beads(scores, priors)
    assert list(zip(*found[:3])) == best
    posteriors = [sum(math.exp(score) for score, beads in everything if bead in beads) / total for bead in best]
    assert found.probability == pytest.approx(posteriors, abs=1e-5)


def one_direction(given, generated, all_given, all_generated, partner_of, variance):
    """The log ratio of some sentences given others, straight from the formulas."""
    given_words = [word for sentence in given for word in sentence]
    all_words = [word for sentence in all_given for word in sentence]
    words = 0.0
    for word in (word for sentence in generated for word in sentence):
        if partner := all_words.count(partner_of[word]):
            lift = given_words.count(partner_of[word]) / len(given_words) * (len(all_words) + 100) / partner
            words += math.log(0.6 + 0.4 * lift)
    length, given_length = sum(map(len, generated)), len(given_words)
    deviation = (length - given_length) / math.sqrt(variance * (length + given_length) / 2)
    translated = stats.t.logpdf(deviation, model.TAIL) - math.log(variance * length) / 2
    mean = np.mean([len(sentence) for sentence in all_generated])
    unrelated = stats.gamma.logpdf(length, model.LENGTH_SHAPE * len(generated), scale=mean / model.LENGTH_SHAPE)
    return model.WORD_WEIGHT * words + translated - unrelated


def test_each_beads_score_follows_the_formulas():
    generator = random.Random(1)
    entries = list(zip("abcdefgh", "stuvwxyz"))
    partner_of = dict(entries) | {target: source for source, target in entries}
    source, target = ([generator.sample(side, generator.randint(1, 4)) for _ in range(8)] for side in zip(*entries))
    texts = [text_of([" ".join(sentence) for sentence in side]) for side in (source, target)]
    lexicon = listed_lexicon(entries)
    sides = side_of(*texts, lexicon, 1.0), side_of(*texts[::-1], lexicon.reversed(), 1.0)
    scores = bead_scores(*sides, Stretch(1, 7), Stretch(2, 8), 3.0)
    for (row, column, shape), score in np.ndenumerate(scores):
        height, width = SHAPES[shape]
        if height > row or width > column:
            assert score == -np.inf
            continue
        sources, targets = source[1 + row - height : 1 + row], target[2 + column - width : 2 + column]
        forward = one_direction(sources, targets, source, target, partner_of, 3.0)
        backward = one_direction(targets, sources, target, source, partner_of, 3.0)
        assert score == pytest.approx((forward + backward) / 2, abs=1e-4)
