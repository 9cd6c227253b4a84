"""The training and dev pairs that a model keeps, so that later jobs know what it has learnt from."""

import io
import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.arrays.flat import Array, BoolArray, KeyArray, Ragged, join, ragged
from foldwise.arrays.npy import Layout
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.depot import Depot
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, take_pairs, unlinked
from foldwise.corpus.cleaning import TextBlock
from foldwise.corpus.stages import Corpus
from foldwise.corpus.words import line_keys, tokens_of
from foldwise.errors import InputError
from foldwise.files.manifest import damaged
from foldwise.translation.model.folder import System
from foldwise.translation.model.manifest import DATA, DataEntry, DataFile

DEV = "dev.json"
PART = "part-{:05}.parquet"
UNUSED = "unused.parquet"
LISTS = ("source", "target", "links")
BYTES_PER_WORD = 6


def _parquet(table: pa.Table, **options: Any) -> Array:
    pq.write_table(table, sink := io.BytesIO(), use_dictionary=False, **options)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _part(block: Bitext, text: TextBlock, number: int) -> tuple[str, int, Array]:
    lists = {name: pa.LargeListArray.from_arrays(*getattr(block, name)) for name in LISTS}
    table = pa.table({"line": block.line, "key": line_keys(tokens_of(text.pairs["source"])), **lists})
    content = _parquet(table, compression="zstd", compression_level=9, column_encoding="BYTE_STREAM_SPLIT")
    return PART.format(number), len(table), content


def write_data(
    corpus: Corpus, bitext: Blocks[Bitext], dev: Sequence[tuple[str, str]], folder: Path, depot: Depot
) -> DataEntry:
    layout = Layout(lambda own, _: {f"{DATA}/{own[0]}": own[2]}, lambda own: np.array([own[1], zlib.crc32(own[2])]))
    written = depot.write(folder, bitext.map(_part, corpus.text, bitext.numbers()), layout).tolist()
    parts = [DataFile(name=PART.format(at), pairs=pairs, crc32=crc) for at, (pairs, crc) in enumerate(written)]
    (folder / DATA / DEV).write_text(json.dumps(dev, ensure_ascii=False, indent=0), encoding="utf-8")
    if not corpus.counts["dropped"]:
        return DataEntry(parts=parts)
    keys = corpus.text.shuffle(lambda block: [block.unused], 1).map(lambda got: pa.table({"key": np.concatenate(got)}))
    ((_, crc),) = depot.write(folder, keys.map(lambda table: (UNUSED, 0, _parquet(table))), layout).tolist()
    return DataEntry(parts=parts, unused=DataFile(name=UNUSED, crc32=crc))


def _entry(system: System) -> DataEntry:
    """Without parts if the model never held its pairs, or if someone has deleted them."""
    return system.manifest.data if system.manifest.data and (system.folder / DATA).is_dir() else DataEntry(parts=[])


def has_data(system: System) -> bool:
    return bool(_entry(system).parts)


def data_bytes(system: System) -> int:
    """About the size of the training pairs as text."""
    return BYTES_PER_WORD * system.model.vocabulary.tokens if has_data(system) else 0


def data_pairs(system: System) -> int:
    return sum(part.pairs for part in _entry(system).parts)


def _checked(system: System, entry: DataFile) -> bytes:
    path = system.folder / DATA / entry.name
    if not path.is_file() or zlib.crc32(content := path.read_bytes()) != entry.crc32:
        raise damaged(system.name, f"{DATA}/{entry.name} is missing or changed")
    return content


def _contents(system: System) -> Iterator[tuple[int, bytes]]:
    """Each part, after the number of pairs before it."""
    if not has_data(system):
        raise InputError(
            f"the model {system.name} does not hold the pairs that it was trained on, which this needs.\n"
            "Choose a --strategy of phrases, or train it without --no-keep-data and leave its data folder in place."
        )
    done = 0
    for part in _entry(system).parts:
        yield done, _checked(system, part)
        done += part.pairs


def _bitext(content: bytes) -> Bitext:
    table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    lists = [table[name].combine_chunks() for name in LISTS]
    columns = (Ragged(np.array(own.offsets), np.array(own.values)) for own in lists)
    return Bitext(np.array(table["line"]), *columns)


def training_pairs(run: Run, system: System, count: int) -> Blocks[Bitext]:
    """The aligned pairs, in so many equal blocks."""
    total, nothing = data_pairs(system), unlinked(np.zeros(0, np.int64), ragged([]), ragged([]))

    def cut(part: tuple[int, bytes]) -> Iterator[tuple[int, int, Bitext]]:
        before, block = part[0], _bitext(part[1])
        receivers = (before + np.arange(len(block.line))) * count // total
        for receiver in np.unique(receivers).tolist():
            yield receiver, before, take_pairs(block, np.flatnonzero(receivers == receiver))

    return Blocks.gather(run.distribute(_contents(system)).flatMap(cut), count).map(lambda got: join([nothing, *got]))


def _keyed_contents(system: System) -> Iterator[bytes]:
    yield from (content for _, content in _contents(system))
    if entry := _entry(system).unused:
        yield _checked(system, entry)


def already_translated(system: System, keys: KeyArray) -> BoolArray:
    """Which of some `words.line_keys` had a translation in the model's corpus, even one that cleaning dropped."""
    unique, places = np.unique(keys, return_inverse=True)
    seen = np.zeros(len(unique), np.bool_)
    for content in _keyed_contents(system):
        own = pq.read_table(pa.BufferReader(content), columns=["key"])["key"].to_numpy()
        nearest = np.minimum(np.searchsorted(unique, own), len(unique) - 1)
        seen[nearest[unique[nearest] == own]] = True
    return seen[places]


def dev_pairs(system: System) -> list[tuple[str, str]]:
    if not has_data(system):
        return []
    try:
        return [(source, target) for source, target in json.loads((system.folder / DATA / DEV).read_bytes())]
    except (OSError, ValueError, TypeError) as error:
        raise damaged(system.name, f"{DATA}/{DEV} cannot be read ({error})") from None
