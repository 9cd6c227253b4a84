import pytest

from foldwise.arrays.flat import ragged
from foldwise.arrays.keys import hash_rows
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START, occurrences, phrase_keys
from foldwise.translation.phrases.table import MONOTONE, SWAP
from tests.samples import bitext, random_examples
from tests.translation.phrases import oracle


@pytest.mark.parametrize("longest", [1, 3, 7])
def test_the_pairs_are_exactly_the_consistent_ones(longest):
    examples = random_examples(longest, 60, longest=7)
    block = bitext(examples)
    found = occurrences(block, longest)
    keys = [
        phrase_keys(words, found, column)
        for words, column in ((block.source, SOURCE_START), (block.target, TARGET_START))
    ]
    for n, example in enumerate(examples):
        own = range(found.first[n], found.first[n + 1])
        expected = [(span, *hash_rows(ragged(pair)).tolist()) for span, pair in oracle.occurrences(example, longest)]
        assert sorted((tuple(found.spans[k].tolist()), int(keys[0][k]), int(keys[1][k])) for k in own) == sorted(
            expected
        )


def test_block_orientations_look_at_neighbours_of_any_size():
    seen = set()
    for example in random_examples(1, 150, longest=6):
        found, blocks = occurrences(bitext([example]), 2), list(oracle.consistent_spans(*example, 99))
        blocks += [(-1, 0, -1, 0), (len(example[0]), 99, len(example[1]), 99)]
        for (s0, s1, t0, t1), packed in zip(found.spans.tolist(), found.orientations.tolist()):
            before, after = [b for b in blocks if b[3] == t0], [b for b in blocks if b[2] == t1]
            back = MONOTONE if any(b[1] == s0 for b in before) else SWAP if any(b[0] == s1 for b in before) else 2
            onward = MONOTONE if any(b[0] == s1 for b in after) else SWAP if any(b[1] == s0 for b in after) else 2
            assert (min(packed >> 4 & 3, 2), min(packed >> 6, 2)) == (back, onward)
            seen |= {packed >> 4 & 3}
    assert seen == {0, 1, 2, 3}
