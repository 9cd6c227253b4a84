"""A seeded sample of a corpus, drawn as the driver streams it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.keys import hash_columns
from foldwise.corpus.cleaning import RECORDS, blank
from foldwise.corpus.reading import CorpusFiles
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.progress import log
from foldwise.storage.paths import InputFile


def draw(files: CorpusFiles, size: int, seed: int) -> tuple[pa.Table, int]:
    """Return a random sample of the pairs that have both sides, in random order, and the number of lines read."""
    sample = RECORDS.empty_table()
    lines_read = 0
    dropped = 0
    for table in files.pairs():
        lines_read += len(table)
        usable = pc.is_null(table["reason"]).to_numpy() & ~blank(table["source"]) & ~blank(table["target"])
        dropped += int((~usable).sum())
        sample = pa.concat_tables([sample, table.filter(usable)])
        hashes = hash_columns(sample["line"].to_numpy(), seed=seed + 2**32)
        sample = sample.take(np.argsort(hashes)[:size])
    log.info(f"  drew {len(sample):,} of {lines_read:,} pairs; dropped {dropped:,} as blank or faulty")
    return sample, lines_read


def with_source(sample: pa.Table, file: InputFile, lines_read: int, encoding: str | None) -> pa.Table:
    """Return the same sample in another source language, from a file of as many lines as were read."""
    source_of_line = dict.fromkeys(sample["line"].to_pylist(), "")
    number = 0
    for number, line in enumerate(lines_of([file], encoding), 1):
        if number in source_of_line:
            source_of_line[number] = line
    if number != lines_read:
        raise InputError(
            f"{file.name} has {number:,} lines but the corpus has {lines_read:,}. Give the same text in each language."
        )
    sources = pa.array(source_of_line.values(), RECORDS.field("source").type)
    return sample.set_column(RECORDS.get_field_index("source"), "source", sources)
