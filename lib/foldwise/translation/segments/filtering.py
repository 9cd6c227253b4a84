"""Cutting a model's tables down to the phrases of one input, so that the rest need not be shipped."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import KeyArray
from foldwise.arrays.keys import distinct
from foldwise.arrays.tally import cuts
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.files.manifest import read_manifest, write_manifest
from foldwise.files.paths import link_or_copy
from foldwise.progress import log
from foldwise.translation.decode.options import span_keys
from foldwise.translation.memory.aids import Aids
from foldwise.translation.model.folder import write_table
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.model.model import SHARD_BYTES, Model, Table
from foldwise.translation.phrases.table import PhraseTable
from foldwise.translation.segments.engine import Engine, Kind, sentences_in
from foldwise.translation.segments.stages import LineBlocks


def table_bytes(model: Model) -> int:
    return sum(table.size for table in model.tables)


def table_blocks(run: Run, table: Table, count: int) -> Blocks[PhraseTable]:
    """Cut into equal ranges of keys. The driver reads the mapped table one range at a time."""
    shards = run.distribute((at, 0, table.shard(at, count)) for at in range(count))
    return Blocks.gather(shards, count).map(lambda got: got[0])


def filter_model(run: Run, model: Model, folder: Path, lines: LineBlocks, aids: Aids, kind: Kind) -> Path:
    """A temporary model that translates these lines exactly as the whole one does."""
    longest, shards = (
        max(table.longest for table in model.tables),
        sum(own.unpacked_size for own in model.tables) // SHARD_BYTES + 2,
    )
    wording = dataclasses.replace(
        model, tables=[], language_models=[], network=None, jumps=None, letters=None, memory=None, aligner=None
    )
    shared = run.spark.broadcast((wording, Aids(aids.terms)))

    def phrases(chunks: list[tuple[int, Sequence[str]]]) -> list[KeyArray]:
        engine = Engine(*shared.value)
        codec, texts = engine.codec(), (text for _, own in chunks for text in own)
        sentences = codec.encode([own.words for text in texts for own in sentences_in(engine.parts(text, codec, kind))])
        keys = distinct(span_keys(sentences, longest).ravel())
        return [keys[cut] for cut in cuts(keys, shards)]

    wanted, small = lines.shuffle(phrases, shards).map(lambda got: distinct(np.concatenate(got))).cache(), run.scratch()
    manifest = read_manifest(folder, str(folder), MODEL, verify=False)
    for name in manifest.files:
        if not name.startswith("table"):
            link_or_copy(folder / name, small / name)
    entries = [
        write_table(small, number, map(table.with_keys, wanted.stream()), table.features)
        for number, table in enumerate(model.tables)
    ]
    write_manifest(small, manifest.changed(tables=entries), MODEL)
    before, after = (sum(entry.pairs for entry in own) for own in (manifest.tables, entries))
    log.info(f"  the input needs {after:,} of {before:,} phrase pairs")
    return small
