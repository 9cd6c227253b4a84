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
from foldwise.storage.paths import InputFile
from foldwise.translation.phrases.table import PhraseTable, link_positions

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?"
LONGEST = 255  # words in a phrase


def _words(text: pa.Array) -> tuple[Array, pa.Array]:
    """Return how many words each field has, and all the words."""
    split = pc.split_pattern(text, " ")
    present = pc.not_equal(split.flatten(), "")
    sizes = np.bincount(pc.list_parent_indices(split).filter(present).to_numpy(), minlength=len(text))
    return sizes, split.flatten().filter(present)


def _matches(text: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def _numbers(text: pa.Array, width: int) -> Array:
    _, numerals = _words(text)
    values = numerals.cast(pa.float64()).to_numpy().reshape(-1, width)
    return values.clip(0, 1e38).astype(np.float32)


def _valid_or(text: pa.Array, pattern: str, default: str) -> pa.Array:
    """Put a default in the place of each field that does not match the pattern."""
    return pc.if_else(_matches(text, pattern), text, default)


def _parse_links(text: pa.Array, source: Ragged, target: Ragged) -> Array:
    """Read `i-j` links as a table's link masks. Decoding does not need them, so any that do not fit are left out."""
    links = _valid_or(text, r"^( *\d{1,3}-\d{1,3}\b)* *$", "")
    sizes, numerals = _words(pc.replace_substring(links, "-", " "))
    source_position, target_position = numerals.cast(pa.int64()).to_numpy().reshape(-1, 2).T
    pair = owners(offsets(sizes // 2))
    fits = source_position < np.minimum(lengths(source), 32)[pair]  # a mask has 32 bits
    fits &= target_position < lengths(target)[pair]
    target_word = target.first[pair] + target_position
    masks = sum_by(target_word[fits], 1 << source_position[fits], len(target.items), union=True)
    return masks.astype(np.uint32)


def _fields(lines: pa.Array) -> list[pa.Array]:
    """Split lines into source, target, scores, links and counts. A field that a line lacks is blank."""
    padded = pc.binary_join_element_wise(lines, pa.scalar("|||" * 4, TEXT), pa.scalar(" ", TEXT))
    split = pc.split_pattern(padded, "|||", max_splits=5)
    return [pc.list_element(split, field) for field in range(5)]


def read_table(file: InputFile, width: int, numbering: Numbering) -> Iterator[PhraseTable]:
    """Yield batches of rows in the file's order, with `width` scores each. A reordering table reads the same way."""
    lines_read = 0
    for batch in line_batches(file, numbering.encoding):
        lines = pc.replace_substring(pa.array(batch, TEXT), "\t", " ")
        filled = np.flatnonzero(~_matches(lines, "^ *$"))
        source_text, target_text, scores, links, counts = _fields(lines.take(filled))
        source_sizes, source_words = _words(source_text)
        target_sizes, target_words = _words(target_text)
        is_valid = _matches(scores, rf"^ *{NUMBER}( +{NUMBER}){{{width - 1}}} *$")
        is_valid &= np.minimum(source_sizes, target_sizes) > 0
        is_valid &= np.maximum(source_sizes, target_sizes) <= LONGEST
        if not is_valid.all():
            bad = filled[is_valid.argmin()]
            raise InputError(
                f"{file.name}, line {lines_read + bad + 1:,}: expected `source ||| target |||` and {width} scores, "
                f"but found {batch[bad][:100]!r}.\n"
                "Check num-features in moses.ini, and that this is a whole text table."
            )
        lines_read += len(batch)
        source = Ragged(offsets(source_sizes), numbering.ids(source_words))
        target = Ragged(offsets(target_sizes), numbering.ids(target_words))
        counts = _valid_or(counts, rf"^( *{NUMBER})( +{NUMBER}){{2}} *$", "0 0 0")
        yield PhraseTable(
            keys=hash_rows(source),
            source=source,
            target=target,
            links=_parse_links(links, source, target),
            scores=_numbers(scores, width),
            reordering=np.zeros((len(filled), 0), np.float32),
            counts=_numbers(counts, 3),
        )


def _format_rows(values: Array) -> pa.Array:
    first = np.arange(len(values) + 1) * values.shape[1]
    numerals = pa.array(values.ravel()).cast(pa.string())
    return pc.binary_join(pa.LargeListArray.from_arrays(first, numerals), " ")


def write_phrases(output: IO[bytes], pairs: PhraseTable, spellings: pa.Array) -> None:
    source, target = link_positions(pairs)
    pair = owners(pairs.target.first)[target]
    source_position = source - pairs.source.first[pair]
    target_position = target - pairs.target.first[pair]
    items = (source_position << LINK_SHIFT) | target_position
    first_link = offsets(np.bincount(pair, minlength=len(pairs.keys)))
    links = format_links(Ragged(first_link, items.astype(np.int32)))
    fields = [
        joined(pairs.source, spellings),
        joined(pairs.target, spellings),
        _format_rows(pairs.scores),
        links,
        _format_rows(pairs.counts),
    ]
    write_lines(output, fields, " ||| ", " ||| |||\n")


def write_reordering(output: IO[bytes], pairs: PhraseTable, columns: slice, spellings: pa.Array) -> None:
    fields = [
        joined(pairs.source, spellings),
        joined(pairs.target, spellings),
        _format_rows(pairs.reordering[:, columns]),
    ]
    write_lines(output, fields, " ||| ")
