from collections import Counter

import numpy as np

from foldwise.translation.align.lexicon import count_links, stem_keys
from foldwise.translation.align.models import MAX_JUMP
from tests.samples import bitext, random_examples, read_lines, write_corpus


def test_counts_are_those_of_a_loop():
    examples, keys = random_examples(3, 200), stem_keys([f"w{number}" for number in range(50)], 5)
    by_stem, by_pair, jumps = count_links(bitext(examples), keys)
    pairs = Counter((source[i], target[j]) for source, target, links in examples for i, j in links)
    assert sorted(by_pair.sums[0]) == sorted(pairs.values())
    unlinked = Counter(
        word for _, target, links in examples for j, word in enumerate(target) if all(j != own for _, own in links)
    )
    assert {word: by_stem.sums[3][np.searchsorted(by_stem.keys, keys[word])] for word in unlinked} == unlinked
    steps = Counter()
    for source, _, links in examples:
        path = [min(i for i, j in links if j == own) for own in sorted({j for _, j in links})]
        steps.update(np.diff([-1, *path, len(source)]).tolist())
    assert {at - MAX_JUMP: count for at, count in enumerate(jumps[0]) if count} == steps


def test_a_model_aligns_new_text(job, natural_model, tmp_path):
    pairs = [("The green quokka sees Xavier.", "Le wallaby vert voit Xavier."), ("", "rien"), ("a boat", "un bateau")]
    job("align", *write_corpus(tmp_path, pairs), "--model", natural_model, "--output", tmp_path / "links")
    assert read_lines(tmp_path / "links") == ["0-0 1-2 2-1 3-3 4-4 5-5", "", "0-0 1-1"]
