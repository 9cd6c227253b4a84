"""Large values that go from task to task as files."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyspark import SparkFiles

from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import released_after
from foldwise.cluster.parcels import Packer, Parcel, unpacked
from foldwise.errors import InputError
from foldwise.storage.paths import as_uri
from tests.samples import as_blocks

LARGE = np.arange(50_000)


def parcels():
    return set(Path(SparkFiles.getRootDirectory()).parent.glob("parcels-*/*"))


def test_a_value_comes_back_whole_and_changing_it_harms_no_other_reader(tmp_path):
    matrix = np.asfortranarray(LARGE.reshape(100, -1))
    value = (np.ones(3, np.int8), LARGE, LARGE[::7], matrix, LARGE[:0], pa.table({"word": ["é", None]}))
    parcel = Packer(tmp_path).pack(value)
    assert isinstance(parcel, Parcel)
    parcel.open()[1][:] = 0
    *arrays, table = parcel.open()
    assert all(np.array_equal(array, sent) and array.flags.aligned for array, sent in zip(arrays, value))
    assert table == value[-1]


def test_a_small_value_or_a_filling_disk_makes_no_file(tmp_path):
    assert Packer(tmp_path).pack([1, 2]) == [1, 2]
    assert unpacked(Packer(tmp_path, least_free=shutil.disk_usage(tmp_path).total).pack(LARGE)) is LARGE
    assert list(tmp_path.iterdir()) == []


def test_files_are_freed_with_their_blocks_which_can_be_computed_again(spark):
    before = parcels()
    with released_after():
        sums = as_blocks(spark, [LARGE, 2 * LARGE]).shuffle(lambda block: [block, block + 1]).map(sum).cache()
        assert len(parcels() - before) == 2 + 4 + 2
    assert parcels() == before
    assert [block.tolist() for block in sums.collect()] == [(3 * LARGE).tolist(), (3 * LARGE + 2).tolist()]


def test_saved_blocks_outlive_their_cache_and_may_be_moved(spark, tmp_path):
    with released_after():
        as_blocks(spark, [LARGE, LARGE[:3]]).cache(save_to=as_uri(str(tmp_path / "saved%41")))
    (moved,) = (folder.rename(tmp_path / "moved") for folder in list(tmp_path.iterdir()))
    loaded = Blocks.load(spark, as_uri(str(moved)), 2).collect()
    assert [block.tolist() for block in loaded] == [LARGE.tolist(), [0, 1, 2]]


def test_a_damaged_saved_parcel_is_refused(tmp_path):
    parcel = Packer(tmp_path, is_saved=True).pack(LARGE)
    assert parcel.found_in(tmp_path) == parcel
    with parcel.path.open("r+b") as file:
        file.seek(-9, 2)
        file.write(b"x")
    with pytest.raises(InputError, match="Delete that folder"):
        parcel.found_in(tmp_path)
