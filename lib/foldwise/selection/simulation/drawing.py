"""A seeded sample of a corpus, drawn as the driver streams it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.keys import hash_columns
from foldwise.corpus.cleaning import RECORDS, blank
from foldwise.corpus.reading import CorpusFiles
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.paths import InputFile
from foldwise.progress import log


def draw(files: CorpusFiles, size: int, seed: int) -> tuple[pa.Table, int]:
    """A random sample of the pairs that have both sides, in random order, and the number of lines read."""
    sample, read, dropped = RECORDS.empty_table(), 0, 0
    for table in files.pairs():
        read += len(table)
        sound = pc.is_null(table["reason"]).to_numpy() & ~blank(table["source"]) & ~blank(table["target"])
        dropped += int((~sound).sum())
        sample = pa.concat_tables([sample, table.filter(sound)])
        sample = sample.take(np.argsort(hash_columns(sample["line"].to_numpy(), seed=seed + 2**32))[:size])
    log.info(f"  drew {len(sample):,} of {read:,} pairs; dropped {dropped:,} as blank or faulty")
    return sample, read


def with_source(sample: pa.Table, file: InputFile, read: int, encoding: str | None) -> pa.Table:
    """The same sample in another source language, from a file of as many lines as were read."""
    found, number = dict.fromkeys(sample["line"].to_pylist(), ""), 0
    for number, line in enumerate(lines_of([file], encoding), 1):
        if number in found:
            found[number] = line
    if number != read:
        raise InputError(
            f"{file.name} has {number:,} lines but the corpus has {read:,}. Give the same text in each language."
        )
    return sample.set_column(
        RECORDS.get_field_index("source"), "source", pa.array(found.values(), RECORDS.field("source").type)
    )
