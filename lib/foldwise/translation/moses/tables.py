"""Moses's text tables, whose lines are `source ||| target ||| scores`, and then perhaps links and counts."""

from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Ragged, lengths, offsets, owners
from foldwise.arrays.keys import hash_rows, sum_by
from foldwise.corpus.bitext import LINK_SHIFT
from foldwise.corpus.links import format_links
from foldwise.corpus.spelling import TEXT, Numbering, joined, write_lines
from foldwise.errors import InputError
from foldwise.files.lines import line_batches
from foldwise.files.paths import InputFile
from foldwise.translation.phrases.table import PhraseTable, link_positions

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?"
LONGEST = 255  # words in a phrase


def _words(text: pa.Array) -> tuple[Array, pa.Array]:
    """How many words each field has, and all the words."""
    split = pc.split_pattern(text, " ")
    present = pc.not_equal(split.flatten(), "")
    sizes = np.bincount(pc.list_parent_indices(split).filter(present).to_numpy(), minlength=len(text))
    return sizes, split.flatten().filter(present)


def _matches(text: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def _numbers(text: pa.Array, width: int) -> Array:
    return _words(text)[1].cast(pa.float64()).to_numpy().reshape(-1, width).clip(0, 1e38).astype(np.float32)


def _link_masks(text: pa.Array, source: Ragged, target: Ragged) -> Array:
    """Links are not needed for decoding, so any that do not fit are left out."""
    sizes, values = _words(
        pc.replace_substring(pc.if_else(_matches(text, r"^( *\d{1,3}-\d{1,3}\b)* *$"), text, ""), "-", " ")
    )
    i, j = values.cast(pa.int64()).to_numpy().reshape(-1, 2).T
    pair = owners(offsets(sizes // 2))
    fits = (i < np.minimum(lengths(source), 32)[pair]) & (j < lengths(target)[pair])
    return sum_by((target.first[pair] + j)[fits], 1 << i[fits], len(target.items), union=True).astype(np.uint32)


def read_table(file: InputFile, width: int, numbering: Numbering) -> Iterator[PhraseTable]:
    """Batches of rows in the file's order, with `width` scores each. A reordering table reads the same way."""
    read = 0
    for batch in line_batches(file, numbering.encoding):
        lines = pc.replace_substring(pa.array(batch, TEXT), "\t", " ")
        filled = np.flatnonzero(~_matches(lines, "^ *$"))
        padded = pc.binary_join_element_wise(lines.take(filled), pa.scalar("|||" * 4, TEXT), pa.scalar(" ", TEXT))
        fields = [
            pc.list_element(split, i) for split in [pc.split_pattern(padded, "|||", max_splits=5)] for i in range(5)
        ]
        sizes, words = zip(*map(_words, fields[:2]), strict=True)
        good = _matches(fields[2], rf"^ *{NUMBER}( +{NUMBER}){{{width - 1}}} *$")
        good &= (np.minimum(*sizes) > 0) & (np.maximum(*sizes) <= LONGEST)
        if not good.all():
            at = filled[good.argmin()]
            raise InputError(
                f"{file.name}, line {read + at + 1:,}: expected `source ||| target |||` and {width} scores, but found "
                f"{batch[at][:100]!r}.\nCheck num-features in moses.ini, and that this is a whole text table."
            )
        read += len(batch)
        source, target = (Ragged(offsets(size), numbering.ids(own)) for size, own in zip(sizes, words, strict=True))
        counts = _numbers(pc.if_else(_matches(fields[4], rf"^( *{NUMBER})( +{NUMBER}){{2}} *$"), fields[4], "0 0 0"), 3)
        links, no_reordering = _link_masks(fields[3], source, target), np.zeros((len(filled), 0), np.float32)
        yield PhraseTable(hash_rows(source), source, target, links, _numbers(fields[2], width), no_reordering, counts)


def _matrix(values: Array) -> pa.Array:
    first = np.arange(len(values) + 1) * values.shape[1]
    return pc.binary_join(pa.LargeListArray.from_arrays(first, pa.array(values.ravel()).cast(pa.string())), " ")


def write_phrases(output: IO[bytes], pairs: PhraseTable, spellings: pa.Array) -> None:
    source, target = link_positions(pairs)
    pair = owners(pairs.target.first)[target]
    items = (source - pairs.source.first[pair]) << LINK_SHIFT | target - pairs.target.first[pair]
    links = format_links(Ragged(offsets(np.bincount(pair, minlength=len(pairs.keys))), items.astype(np.int32)))
    fields = [
        joined(pairs.source, spellings),
        joined(pairs.target, spellings),
        _matrix(pairs.scores),
        links,
        _matrix(pairs.counts),
    ]
    write_lines(output, fields, " ||| ", " ||| |||\n")


def write_reordering(output: IO[bytes], pairs: PhraseTable, columns: slice, spellings: pa.Array) -> None:
    fields = [joined(pairs.source, spellings), joined(pairs.target, spellings), _matrix(pairs.reordering[:, columns])]
    write_lines(output, fields, " ||| ")
