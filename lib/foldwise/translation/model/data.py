"""The training and dev pairs that a model keeps, so that later jobs know what it has learnt from."""

import io
import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from foldwise.arrays.flat import Array, BoolArray, KeyArray, Ragged, join, ragged
from foldwise.arrays.npy import FileLayout
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.depot import Depot
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, take_pairs, unlinked
from foldwise.corpus.cleaning import TextBlock, pair_keys
from foldwise.corpus.record_keys import RECORD_KEY, UNKEYED, record_keys_in
from foldwise.corpus.spelling import TEXT
from foldwise.corpus.stages import Corpus
from foldwise.corpus.words import line_keys, tokens_of
from foldwise.errors import InputError
from foldwise.files.manifest import damaged
from foldwise.noise.stages import KEPT, REASONS
from foldwise.translation.model.folder import System
from foldwise.translation.model.manifest import DATA, DataEntry, DataFile

DEV = "dev.json"
PART = "part-{:05}.parquet"  # the training pairs of one block
UNUSED = "unused.parquet"  # the keys of the sentences that cleaning dropped although they had a translation
NOISE = "noise.parquet"  # the keys of the records that were dropped as noise, with their reasons
LISTS = ("source", "target", "links")  # the columns that hold a list for each pair
KEYS = ("key", "pair_key", "record_key")  # and those that hold its keys, of which earlier releases had the first
BYTES_PER_WORD = 6  # of text, roughly


class _ParquetFile(NamedTuple):
    name: str
    pairs: int
    content: Array  # its bytes


def _parquet(table: pa.Table, **options: Any) -> Array:
    sink = io.BytesIO()
    pq.write_table(table, sink, use_dictionary=False, **options)
    return np.frombuffer(sink.getvalue(), np.uint8)


class KeyedPairs(NamedTuple):
    """Aligned pairs, with keys of their tokens. Those do not depend on a model's words."""

    pairs: Bitext
    source_keys: KeyArray
    pair_keys: KeyArray  # 0 in a model of an earlier release

    record_keys: KeyArray  # as `corpus/record_keys.py` gives them


class NoisyRecords(NamedTuple):
    keys: KeyArray
    reasons: Array  # places in REASONS


NO_NOISE = NoisyRecords(np.zeros(0, np.uint64), np.zeros(0, np.int8))


def _noisy_records(block: TextBlock) -> NoisyRecords:
    keys = block.dropped[RECORD_KEY].to_numpy()
    reasons = pc.index_in(block.dropped["reason"], pa.array(REASONS, TEXT)).fill_null(KEPT).to_numpy()
    is_wanted = (reasons != KEPT) & (keys != UNKEYED)
    return NoisyRecords(keys[is_wanted], reasons[is_wanted].astype(np.int8))


class SeenRecords(NamedTuple):
    """A block's share of what a model knows of its corpus's records."""

    learnt: KeyArray  # per pair of the model
    noise: NoisyRecords


def keyed(block: Bitext, text: TextBlock) -> KeyedPairs:
    return KeyedPairs(block, line_keys(tokens_of(text.pairs["source"])), pair_keys(text), record_keys_in(text.pairs))


def take_keyed(block: KeyedPairs, rows: Array) -> KeyedPairs:
    pairs, *keys = block
    return KeyedPairs(take_pairs(pairs, rows), *(column[rows] for column in keys))


def join_keyed(blocks: Sequence[KeyedPairs]) -> KeyedPairs:
    pairs, *keys = zip(*blocks, strict=True)
    return KeyedPairs(join(pairs), *map(np.concatenate, keys))


def _part(block: KeyedPairs, number: int) -> _ParquetFile:
    pairs, *keys = block
    lists = {name: pa.LargeListArray.from_arrays(*getattr(pairs, name)) for name in LISTS}
    table = pa.table({"line": pairs.line, **dict(zip(KEYS, keys, strict=True)), **lists})
    content = _parquet(table, compression="zstd", compression_level=9, column_encoding="BYTE_STREAM_SPLIT")
    return _ParquetFile(PART.format(number), len(table), content)


def _dropped_file(by_block: list[tuple[KeyArray, NoisyRecords]], number: int) -> _ParquetFile:
    """The first is UNUSED, and the second NOISE."""
    unused, noise = zip(*by_block, strict=True)
    if number == 0:
        return _ParquetFile(UNUSED, 0, _parquet(pa.table({"key": np.concatenate(unused)})))
    keys, reasons = map(np.concatenate, zip(*noise, strict=True))
    return _ParquetFile(NOISE, 0, _parquet(pa.table({"record_key": keys, "reason": reasons})))


def _content_by_path(file: _ParquetFile, _: Array) -> dict[str, Array]:
    return {f"{DATA}/{file.name}": file.content}


def _pairs_and_checksum(file: _ParquetFile) -> Array:
    return np.array([file.pairs, zlib.crc32(file.content.data)])


def write_data(
    corpus: Corpus,
    pairs: Blocks[KeyedPairs],
    dev: Sequence[tuple[str, str]],
    folder: Path,
    depot: Depot,
    earlier_parts: Sequence[DataFile] = (),
) -> DataEntry:
    """Write the model's data folder, and return its entry in the manifest. The caller copies any earlier parts."""
    layout = FileLayout(_content_by_path, _pairs_and_checksum)
    first = len(earlier_parts)
    files = pairs.map(lambda block, number: _part(block, first + number), pairs.numbers())
    parts = list(earlier_parts)
    for size, crc in depot.write(folder, files, layout).tolist():
        parts.append(DataFile(name=PART.format(len(parts)), pairs=size, crc32=crc))
    (folder / DATA / DEV).write_text(json.dumps(dev, ensure_ascii=False, indent=0), encoding="utf-8")
    if not corpus.counts["dropped"]:
        return DataEntry(parts=parts)
    dropped = corpus.text.shuffle(lambda block: [(block.unused, _noisy_records(block))] * 2, 2)
    unused_crc, noise_crc = depot.write(folder, dropped.map(_dropped_file, dropped.numbers()), layout)[:, 1].tolist()
    unused = DataFile(name=UNUSED, crc32=unused_crc)
    return DataEntry(parts=parts, unused=unused, noise=DataFile(name=NOISE, crc32=noise_crc))


def _entry(system: System) -> DataEntry:
    """Return the manifest's entry, or an empty one if the model never held its pairs or someone has deleted them."""
    if system.manifest.data and (system.folder / DATA).is_dir():
        return system.manifest.data
    return DataEntry(parts=[])


def has_data(system: System) -> bool:
    return bool(_entry(system).parts)


def data_bytes(system: System) -> int:
    """Estimate the size of the training pairs as text."""
    return BYTES_PER_WORD * system.model.vocabulary.tokens if has_data(system) else 0


def data_pairs(system: System) -> int:
    return sum(part.pairs for part in _entry(system).parts)


def _checked(system: System, entry: DataFile) -> bytes:
    path = system.folder / DATA / entry.name
    content = path.read_bytes() if path.is_file() else None
    if content is None or zlib.crc32(content) != entry.crc32:
        raise damaged(system.name, f"{DATA}/{entry.name} is missing or changed")
    return content


def _contents(system: System) -> Iterator[tuple[int, bytes]]:
    """Yield each part, after the number of pairs before it."""
    if not has_data(system):
        raise InputError(
            f"the model {system.name} does not hold the pairs that it was trained on, which this needs.\n"
            "Choose a --strategy of phrases, or train it without --no-keep-data and leave its data folder in place."
        )
    pairs_before = 0
    for part in _entry(system).parts:
        yield pairs_before, _checked(system, part)
        pairs_before += part.pairs


def _read_part(content: bytes) -> KeyedPairs:
    table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    lists = [table[name].combine_chunks() for name in LISTS]
    columns = (Ragged(np.array(column.offsets), np.array(column.values)) for column in lists)
    keys = (np.array(table[name]) if name in table.column_names else np.zeros(len(table), np.uint64) for name in KEYS)
    return KeyedPairs(Bitext(np.array(table["line"]), *columns), *keys)


def keyed_training_pairs(run: Run, system: System, count: int) -> Blocks[KeyedPairs]:
    """Return the aligned pairs, in `count` equal blocks."""
    total = data_pairs(system)
    no_keys = np.zeros(0, np.uint64)
    no_pairs = KeyedPairs(unlinked(np.zeros(0, np.int64), ragged([]), ragged([])), no_keys, no_keys, no_keys)

    def cut(part: tuple[int, bytes]) -> Iterator[tuple[int, int, KeyedPairs]]:
        pairs_before, content = part
        block = _read_part(content)
        receivers = (pairs_before + np.arange(len(block.pair_keys))) * count // total
        for receiver in np.unique(receivers).tolist():
            yield receiver, pairs_before, take_keyed(block, np.flatnonzero(receivers == receiver))

    addressed = run.distribute(_contents(system)).flatMap(cut)
    return Blocks.gather(addressed, count).map(lambda received: join_keyed([no_pairs, *received]))


def training_pairs(run: Run, system: System, count: int) -> Blocks[Bitext]:
    return keyed_training_pairs(run, system, count).map(lambda block: block.pairs)


def seen_records(run: Run, system: System, pairs: Blocks[KeyedPairs]) -> Blocks[SeenRecords]:
    """`pairs` are the model's. Each of their blocks gets a share of its noise."""
    noise_file = _entry(system).noise
    content = run.spark.broadcast(_checked(system, noise_file) if noise_file else b"")
    count = pairs.count

    def seen(block: KeyedPairs, number: int) -> SeenRecords:
        if not content.value:
            return SeenRecords(block.record_keys, NO_NOISE)
        table = pq.ParquetFile(pa.BufferReader(content.value)).read(use_threads=False)
        return SeenRecords(block.record_keys, NoisyRecords(*(np.array(column)[number::count] for column in table)))

    return pairs.map(seen, pairs.numbers())


def _keyed_contents(system: System) -> Iterator[bytes]:
    """Yield every file that has a column of keys."""
    for _, content in _contents(system):
        yield content
    unused = _entry(system).unused
    if unused:
        yield _checked(system, unused)


def already_translated(system: System, keys: KeyArray) -> BoolArray:
    """Tell which of some `words.line_keys` had a translation in the model's corpus, even one that cleaning dropped."""
    unique, places = np.unique(keys, return_inverse=True)
    seen = np.zeros(len(unique), np.bool_)
    for content in _keyed_contents(system):
        stored_keys = pq.read_table(pa.BufferReader(content), columns=["key"])["key"].to_numpy()
        nearest = np.minimum(np.searchsorted(unique, stored_keys), len(unique) - 1)
        seen[nearest[unique[nearest] == stored_keys]] = True
    return seen[places]


def dev_pairs(system: System) -> list[tuple[str, str]]:
    if not has_data(system):
        return []
    try:
        return [(source, target) for source, target in json.loads((system.folder / DATA / DEV).read_bytes())]
    except (OSError, ValueError, TypeError) as error:
        raise damaged(system.name, f"{DATA}/{DEV} cannot be read ({error})") from None
