import numpy as np
import pytest

from foldwise.arrays.flat import join, ragged, row
from foldwise.translation.tune.holdout import count_for, hold_out
from tests.samples import as_blocks, bitext, random_examples


def rows(side):
    return [tuple(row(side, n).tolist()) for n in range(len(side.first) - 1)]


@pytest.mark.parametrize(
    ("pairs", "asked", "count"), [(999, None, 0), (2500, None, 250), (10**6, None, 1000), (10**6, 0, 0), (40, 30, 20)]
)
def test_how_many_pairs_are_held_out(pairs, asked, count):
    assert count_for(pairs, asked) == count


def test_nothing_that_is_held_out_is_left_to_learn_from_however_the_corpus_is_cut(spark):
    examples = random_examples(1, 300, longest=6, words=2)  # many repeat
    text = ragged(target for _, target, _ in examples)
    whole = hold_out(as_blocks(spark, [bitext(examples)]), as_blocks(spark, [text]), 25, seed=1)
    halves = as_blocks(spark, [bitext(examples[:100]), bitext(examples[100:], 101)])
    np.testing.assert_equal(hold_out(halves, as_blocks(spark, [text] * 2), 25, seed=1).held_out, whole.held_out)
    sources, targets = rows(whole.held_out.source), rows(whole.held_out.target)
    assert len(set(sources)) == 25 and all(s != t and len(s) >= 3 for s, t in zip(sources, targets))
    assert rows(join(whole.rest.collect()).source) == [tuple(s) for s, _, _ in examples if tuple(s) not in sources]
    assert rows(whole.alone.collect()[0]) == [own for own in rows(text) if own not in targets]
