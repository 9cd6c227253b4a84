import contextlib
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest

from foldwise.arrays.keys import distinct, hash_columns
from foldwise.arrays.tally import Tally
from foldwise.cluster.caches import released_after
from foldwise.cluster.exchanges import Rows, all_reduce, all_reduce_both, redealt
from foldwise.cluster.parcels import Packer
from tests.processes import wait_until
from tests.samples import as_blocks


@pytest.mark.parametrize("count", [1, 4])
def test_all_reduce_gives_every_block_the_totals_of_its_keys(spark, count):
    random = np.random.default_rng(count)
    tallies = []
    for size in [60, 0, 200, 5][:count]:
        keys = distinct(hash_columns(random.integers(100, size=size)))
        tallies.append(
            Tally(keys, (random.integers(2**40, size=len(keys)),), (1 << random.integers(63, size=len(keys)),))
        )
    sums, masks, senders = Counter(), defaultdict(int), defaultdict(list)
    for at, tally in enumerate(tallies):
        for key, value, mask in zip(tally.keys.tolist(), tally.sums[0].tolist(), tally.unions[0].tolist()):
            sums[key] += value
            masks[key] |= mask
            senders[key].append(at)
    answers = all_reduce(as_blocks(spark, [[tally] for tally in tallies])).collect()
    for at, (tally, (totals,)) in enumerate(zip(tallies, answers, strict=True)):
        keys = tally.keys.tolist()
        assert totals.sums[0].tolist() == [sums[key] for key in keys]
        assert totals.unions[0].tolist() == [masks[key] for key in keys]
        assert totals.owned.tolist() == [senders[key][0] == at for key in keys]
        assert totals.shared.tolist() == [len(senders[key]) > 1 for key in keys]


def test_blocks_pair_up_and_stream_in_order(spark):
    numbers = as_blocks(spark, [1, 2, 3, 4, 5])
    squares = numbers.map(lambda n: n * n).cache()
    assert list(numbers.map(lambda n, square, at: (at, n + square), squares, numbers.numbers()).stream()) == [
        (0, 2), (1, 6), (2, 12), (3, 20), (4, 30),
    ]  # fmt: skip


def test_a_scope_frees_its_own_files_and_they_can_be_recomputed(spark, monkeypatch):
    monkeypatch.setattr("foldwise.cluster.blocks._new_packer", lambda *_: Packer())  # as on a cluster
    folder = Path(spark.getConf().get("spark.local.dir"))

    def big_files():
        sizes = []
        for path in folder.glob("blockmgr-*/*/*"):
            with contextlib.suppress(FileNotFoundError):
                sizes.append(path.stat().st_size)
        return sum(7_000_000 < size < 7_010_000 for size in sizes)

    with released_after():
        earlier = as_blocks(spark, [np.random.default_rng(0).bytes(7_000_000)])
        with released_after():
            copy = earlier.shuffle(lambda value: [value]).cache()
            assert big_files() == 3
        wait_until(lambda: big_files() == 1)
        assert copy.map(lambda got: len(got[0])).collect() == [7_000_000]


def test_local_spark_listens_on_loopback_alone(spark):
    assert spark.getConf().get("spark.driver.bindAddress") == "127.0.0.1"
    assert spark.uiWebUrl is None


def test_two_lists_of_different_lengths_share_their_totals(spark):
    keys = np.sort(hash_columns(np.arange(4)))
    first = as_blocks(spark, [[Tally(keys[:2], (np.array([1, 2]),))]])
    second = as_blocks(spark, [[Tally(keys[1:], (np.array([10, 20, 30]) * n,))] for n in (1, 2, 3)])
    of_first, of_second = (
        [totals.sums[0].tolist() for (totals,) in answers.collect()] for answers in all_reduce_both(first, second)
    )
    assert (of_first, of_second) == ([[1, 62]], [[62, 120, 180]] * 3)


@pytest.mark.parametrize(
    ("sizes", "count", "expected"), [([0, 9, 0, 1], 3, [4, 3, 3]), ([1, 1], 4, [1, 0, 1, 0]), ([0, 0], 1, [0])]
)
def test_rows_are_dealt_evenly_and_in_order(spark, sizes, count, expected):
    blocks = as_blocks(spark, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))
    dealt = redealt(blocks, Rows(len, np.take, np.concatenate), count).collect()
    assert [len(block) for block in dealt] == expected
    assert np.concatenate(dealt).tolist() == list(range(sum(sizes)))
