import numpy as np
import pytest

from foldwise import InputError
from foldwise.arrays.flat import ragged
from foldwise.arrays.npy import map_array
from foldwise.translation.lm.packing import open_packed, unpacked
from foldwise.translation.lm.stages import estimate_ngrams
from foldwise.translation.lm.table import VACANT, NgramTable, homes_for, word_scores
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
