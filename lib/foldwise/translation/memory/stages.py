"""Building a corpus's memory on Spark: one shuffle to choose among translations, and one to sort the postings."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import KeyArray, offsets
from foldwise.arrays.tally import cuts
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.cleaning import TextBlock
from foldwise.translation.memory.building import capped, keyed, winners, write_memory
from foldwise.translation.memory.index import postings_of
from foldwise.translation.memory.sentences import Languages


def learn_memory(text: Blocks[TextBlock], folder: Path, languages: Languages | None) -> int:
    """Write it, and return its number of entries."""
    count = text.count

    def by_key(block: TextBlock) -> list[pa.Table]:
        pairs = keyed(block.written, languages)
        return [pairs.take(np.arange(cut.start, cut.stop)) for cut in cuts(pairs["key"].to_numpy(), count)]

    entries = text.shuffle(by_key).map(lambda got: winners(pa.concat_tables(got))).cache()
    first = offsets(np.array(entries.map(len).collect())).tolist()

    def postings(shard: pa.Table, number: int) -> list[KeyArray]:
        own = capped(postings_of(shard["source"].combine_chunks(), first[number]))
        return [own[cut] for cut in cuts(own, count)]

    ordered = entries.map(postings, entries.numbers()).shuffle(iter).map(lambda got: capped(np.concatenate(got)))
    return write_memory(folder, entries.stream(), ordered.stream())
