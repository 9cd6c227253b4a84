import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from foldwise.arrays.keys import distinct, find_all, hash_columns, key_set, mix, number, unmix
from foldwise.arrays.npy import FileLayout, map_array, write_shards
from foldwise.arrays.tally import positions_in

KEYS = st.lists(st.integers(0, 2**64 - 1), max_size=80)


@given(KEYS)
def test_unmix_reverses_mix(values):
    assert unmix(np.array([mix(np.uint64(value)) for value in values], np.uint64)).tolist() == values


@given(KEYS, KEYS)
def test_keys_are_found_where_they_are_and_nowhere_else(present, asked):
    keys, positions = number(np.array(present * 2, np.uint64))
    assert keys.tolist() == sorted(set(present))
    assert keys[positions].tolist() == present * 2
    expected = [keys.tolist().index(key) if key in present else -1 for key in asked]
    assert find_all(key_set(keys), np.array(asked, np.uint64)).tolist() == expected


@given(st.sets(st.integers(0, 999)))
def test_a_subset_is_placed_whether_sparse_or_dense(chosen):
    keys = distinct(hash_columns(np.arange(1000)))
    assert positions_in(keys, keys[sorted(chosen)]).tolist() == sorted(chosen)


def test_numpy_reads_an_array_written_in_pieces(tmp_path):
    whole = np.arange(30, dtype=np.float32).reshape(10, 3)
    write_shards(tmp_path, [{"a.npy": piece} for piece in (whole[:0], whole[:4], whole[4:])], FileLayout())
    assert np.array_equal(np.load(tmp_path / "a.npy"), whole)
    assert np.array_equal(map_array(tmp_path / "a.npy"), whole)
