import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise.arrays.bits import number_at, put_number
from foldwise.arrays.flat import join
from foldwise.translation.model.folder import open_model
from tests.samples import sentence_pairs, write_corpus


@given(st.lists(st.tuples(st.integers(0, 2**36), st.integers(0, 9))))
def test_numbers_come_back(numbers):
    stream, at, ends = np.zeros(16 * len(numbers) + 16, np.uint8), 0, []
    for value, order in numbers:
        ends.append(at := put_number(stream, at, value, order))
    assert [number_at(stream, at, order) for at, (_, order) in zip([0, *ends], numbers)] == [
        (own, end) for (own, _), end in zip(numbers, ends)
    ]


@pytest.mark.parametrize("flags", [["--extras", "counts", "hierarchical"], ["--estimator", "heuristic"]])
def test_a_packed_table_is_the_exact_one_within_two_percent(job, tmp_path, flags):
    pairs = sentence_pairs(300) + [
        (one, other) for (one, _), (_, other) in zip(sentence_pairs(40, 1), sentence_pairs(40, 2))
    ]
    for name in ("pack", "no-pack"):
        job("train", *write_corpus(tmp_path, pairs), *flags, f"--{name}", "--partitions", 3, "--model", tmp_path / name)
    packed, exact = (open_model(tmp_path / name).tables[0] for name in ("pack", "no-pack"))
    wanted = np.unique([*exact.pairs.keys[::7], *exact.pairs.keys[:9] + np.uint64(1)])
    for one, other in [
        (join([packed.shard(at, 5) for at in range(5)]), exact.pairs),
        (packed.with_keys(wanted), exact.with_keys(wanted)),
    ]:
        for mine, its in zip(*([own.keys, *own.source, *own.target, own.links, own.counts] for own in (one, other))):
            assert np.array_equal(mine, its)
        assert np.allclose(one.scores, other.scores, rtol=0.016, atol=0) and np.allclose(
            one.reordering, other.reordering
        )
    assert packed.size < exact.size / 5 and not len(packed.with_keys(wanted[:0]).keys)
