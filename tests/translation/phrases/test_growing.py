"""A table that has grown by some pairs, against the table of all pairs."""

import numpy as np
import pytest

from foldwise.arrays.flat import join
from foldwise.em.settings import EmSettings
from foldwise.translation.model.model import ModelTable
from foldwise.translation.phrases import stages
from foldwise.translation.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.table import PAIR_COUNT, pair_keys, take
from tests.samples import as_blocks, bitext, random_examples

NAMES = FEATURES["heuristic"] + COUNT_FEATURES
EXAMPLES = random_examples(3, 120, words=5)


def blocks_of(spark, examples):
    return as_blocks(spark, [bitext(examples[::2]), bitext(examples[1::2], 1000)])


def table_of(spark, examples, after=None):
    settings = PhraseSettings(estimator="heuristic")
    extraction = stages.extract(blocks_of(spark, examples), 3, 3, 1)
    expected, _ = stages.expect(extraction, settings, EmSettings(), 1)
    return stages.tabulate(extraction, expected, settings, NAMES, True, after=after and blocks_of(spark, after))


def by_pair(table):
    return take(table, np.argsort(pair_keys(table)))


@pytest.mark.parametrize("old_count", [90, 120], ids=["a quarter is new", "nothing is new"])
def test_without_pruning_counts_frequencies_and_reordering_are_exact(spark, monkeypatch, old_count):
    old, new = EXAMPLES[:old_count], EXAMPLES[old_count:]
    earlier = ModelTable(join(table_of(spark, old).collect()), NAMES, 3)
    whole = by_pair(join(table_of(spark, EXAMPLES).collect()))
    monkeypatch.setattr(stages, "ROWS_PER_SHARD", len(earlier.pairs.keys) // 2)
    grown = join(stages.added_to(earlier.shard, len(earlier.pairs.keys), table_of(spark, new, old), NAMES).collect())

    assert (np.lexsort((-grown.counts[:, PAIR_COUNT], grown.keys)) == np.arange(len(grown.keys))).all()
    grown = by_pair(grown)
    assert (pair_keys(grown) == pair_keys(whole)).all() and (grown.counts == whole.counts).all()
    assert grown.reordering == pytest.approx(whole.reordering)
    exact = [NAMES.index(name) for name in ("p(s|t)", "p(t|s)", "rarity", "count1", "count2")]
    assert grown.scores[:, exact] == pytest.approx(whole.scores[:, exact], rel=1e-5)
    is_new = ~np.isin(pair_keys(whole), pair_keys(earlier.pairs))
    lexical = np.ix_(is_new, [NAMES.index("lex(s|t)"), NAMES.index("lex(t|s)")])
    assert is_new.any() == bool(new) and grown.scores[lexical] == pytest.approx(whole.scores[lexical], rel=1e-5)
