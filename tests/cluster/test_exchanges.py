from collections import Counter, defaultdict

import numpy as np
import pytest

from foldwise.arrays.keys import hash_columns
from foldwise.arrays.tally import Tally
from foldwise.cluster import exchanges
from foldwise.cluster.sizing import enough_shards, sized_shards
from tests.samples import as_blocks


class Lists:
    """As `Blocks`, in this process. It counts the pieces that each receiver gets."""

    received = []  # noqa: RUF012

    def __init__(self, values):
        self.values, self.count = values, len(values)

    def map(self, function, *others):
        return Lists(list(map(function, self.values, *(own.values for own in others))))

    def rows(self, emit):
        return [row for at, value in enumerate(self.values) for row in emit(at, value)]

    def collect(self):
        return self.values

    @staticmethod
    def gather(rows, count):
        inboxes = [[] for _ in range(count)]
        for to, _, piece in sorted(rows, key=lambda row: row[:2]):
            inboxes[to].append(piece)
        Lists.received += map(len, inboxes)
        return Lists(inboxes)


def check(blocks, count):
    rng = np.random.default_rng(count)
    keys = [np.unique(hash_columns(rng.integers(0, 6 * count, rng.integers(0, 12)))) for _ in range(count)]
    tallies = [
        Tally(own, (rng.integers(0, 300, len(own)),), (np.full(len(own), 1 << at % 9),)) for at, own in enumerate(keys)
    ]
    sums, holders = Counter(), defaultdict(list)
    for at, own in enumerate(tallies):
        for key, value in zip(own.keys.tolist(), own.sums[0].tolist()):
            sums[key] += value
            holders[key].append(at)
    for at, (totals,) in enumerate(exchanges.all_reduce(blocks([[own] for own in tallies])).collect()):
        expected = [
            (sums[key], sum({1 << own % 9 for own in holders[key]}), holders[key][0] == at, len(holders[key]) > 1)
            for key in keys[at].tolist()
        ]
        assert list(zip(totals.sums[0], totals.unions[0], totals.owned, totals.shared)) == expected
    shards = exchanges.summed(blocks(tallies)).collect()
    assert [pair for own in shards for pair in zip(own.keys.tolist(), own.sums[0].tolist())] == sorted(sums.items())


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 10, 28, 50])
def test_every_depth_gives_the_totals_of_a_dictionary(monkeypatch, count):
    monkeypatch.setattr(exchanges, "FAN", 3)
    check(Lists, count)


def test_levels_on_spark(spark, monkeypatch):
    monkeypatch.setattr(exchanges, "FAN", 2)
    check(lambda values: as_blocks(spark, values), 3)


def test_small_blocks_share_few_shards():
    Lists.received = []
    with sized_shards():
        enough_shards(2)
        check(Lists, 100)
    assert sum(Lists.received) == 3 * 200


def test_the_pieces_of_an_exchange_between_3500_blocks():
    Lists.received = []
    assert (
        exchanges.in_ranges(
            Lists([np.zeros(0, np.uint64)] * 3500),
            exchanges.Ordering(lambda own: own, lambda own, _: own, lambda got: got[0]),
        ).count
        >= 3500
    )
    assert sum(Lists.received) <= 2 * exchanges.FAN * 3500 < 3500**2 / 25 and max(Lists.received) <= exchanges.FAN
