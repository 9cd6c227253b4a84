import numpy as np
import pytest

from foldwise import InputError
from foldwise.arrays.flat import ragged
from foldwise.arrays.npy import map_array
from foldwise.corpus.vocabulary import BEGIN, END
from foldwise.translation.lm.packing import entries_of, open_packed, unpacked
from foldwise.translation.lm.stages import estimate_ngrams
from foldwise.translation.lm.table import VACANT, NgramTable, build, homes_for, word_scores
from tests.samples import as_blocks


@pytest.mark.parametrize(("bits", "words"), [(8, 200), (17, 100_000), (30, 2**30 - 9)])
def test_a_packed_model_has_the_same_ngrams_and_nearly_the_same_scores(spark, tmp_path, bits, words):
    rng = np.random.default_rng(bits)
    ids = rng.integers(3, words, 300)
    text = [ragged(ids[rng.zipf(1.3, rng.integers(1, 15)) % 300].tolist() for _ in range(700)) for _ in range(4)]
    blocks = as_blocks(spark, text[:3])
    one, other = (estimate_ngrams(blocks, 4, tmp_path / f"{own}.npy", word_bits=own) for own in (0, bits))
    exact, packed = (
        NgramTable(map_array(tmp_path / "0.npy"), one.homes, 4),
        open_packed(map_array(tmp_path / f"{bits}.npy"), other.homes, 4, bits),
    )
    errors = word_scores(packed, text[3]) - word_scores(exact, text[3])
    assert (
        np.abs(errors).max() < 0.15 and abs(errors.mean()) < 0.01 and packed.packed.nbytes < 0.55 * exact.slots.nbytes
    )
    before, after = (own.slots[own.slots["key"] != VACANT] for own in (exact, unpacked(packed)))
    assert np.array_equal(before[["key", "first_word"]], after[["key", "first_word"]])
    assert np.array_equal(word_scores(unpacked(packed), text[3]), word_scores(packed, text[3]))


def test_more_ngrams_than_the_hash_can_place_are_refused():
    with pytest.raises(InputError, match="beyond the limit of 3,221,225,471"):
        homes_for(3_300_000_000)


@pytest.mark.parametrize("bits", [0, 9])
def test_a_model_cut_down_to_some_words_has_just_their_ngrams(spark, tmp_path, bits):
    rng, allowed = np.random.default_rng(0), np.arange(40) < 20
    rows = [rng.integers(3, 40, rng.integers(1, 9)).tolist() for _ in range(900)]
    homes = estimate_ngrams(as_blocks(spark, [ragged(rows)]), 3, tmp_path / "lm.npy", word_bits=bits).homes
    slots = map_array(tmp_path / "lm.npy")
    whole = open_packed(slots, homes, 3, bits) if bits else NgramTable(slots, homes, 3)
    padded = [[BEGIN, *row, END] for row in rows]
    ngrams = {tuple(own[at : at + n]) for own in padded for n in (1, 2, 3) for at in range(len(own) - n + 1)}
    entries, text = entries_of(whole, allowed), ragged(rng.integers(3, 20, (50, 6)).tolist())
    assert len(entries) == 1 + sum(max(own) < 20 for own in ngrams)
    assert np.array_equal(word_scores(build(entries, 3), text), word_scores(whole, text))
