"""Building a corpus's memory on Spark: one shuffle to choose among translations, and one to sort the postings."""

import operator
from pathlib import Path

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import KeyArray, offsets
from foldwise.arrays.tally import ranges_of
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.depot import Depot
from foldwise.cluster.exchanges import Ordering, in_ranges
from foldwise.translation.memory.building import ENTRIES, POSTINGS, best_translations, capped, keyed, page_count, paged
from foldwise.translation.memory.index import ENTRY_MASK, postings_of
from foldwise.translation.memory.sentences import Languages


def learn_memory(written: Blocks[pa.Table], languages: Languages | None, folder: Path, depot: Depot) -> int:
    """Write the memory of some pairs, as `TextBlock.written` has them, and return its number of entries."""
    pages = page_count(sum(written.map(len).collect()))

    def page_keys(pairs: pa.Table) -> KeyArray:
        """Give all the entries of a page one key, so that no page is cut in two."""
        return ranges_of(pairs["key"].to_numpy(), pages) * np.uint64((2**64 - 1) // pages)

    def take_rows(pairs: pa.Table, rows: slice) -> pa.Table:
        return pairs.take(np.arange(rows.start, rows.stop))

    by_key = Ordering(page_keys, take_rows, lambda parts: pa.concat_tables(parts).sort_by("key"))
    pairs = written.map(lambda block: keyed(block, languages))
    entries = in_ranges(pairs, by_key).map(best_translations).cache()
    first_entry = offsets(np.array(entries.map(len).collect())).tolist()

    def postings(shard: pa.Table, number: int) -> KeyArray:
        return capped(postings_of(shard["source"].combine_chunks(), first_entry[number]))

    by_bigram = Ordering(lambda keys: keys & ~ENTRY_MASK, operator.getitem, lambda parts: capped(np.concatenate(parts)))
    ordered = in_ranges(entries.map(postings, entries.numbers()), by_bigram)
    depot.write(folder, entries.map(lambda shard: paged(shard, pages)), ENTRIES)
    depot.write(folder, ordered, POSTINGS)
    return first_entry[-1]
