"""Counting and numbering the words of a block of tokenised text, in Arrow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array, KeyArray, Ragged, offsets, owners, row_sums
from foldwise.arrays.keys import hash_rows, sum_by
from foldwise.arrays.strings import word_keys
from foldwise.corpus.vocabulary import RESERVED, Vocabulary
from foldwise.text.spacing import ANY_UNSPACED, LEFT, RIGHT, learnt_spacing, usual_spacing
from foldwise.text.verbatim import UNSPACED

# What is counted for each word. `*_first` counts it at the start of a sentence. `left_of` counts the times that it
# followed a plain word, and `left` those of them with no space between. `right_of` and `right` are their mirror image.
COUNTS = ["source", "source_first", "target", "target_first", "left", "left_of", "right", "right_of"]


class TokenisedLines(NamedTuple):
    """A column of lines, numbered by a vocabulary of just its words."""

    words: pa.Array
    rows: Ragged


class Lexicon(NamedTuple):
    """What the corpus says about its words."""

    vocabulary: Vocabulary
    source_case: Int32Array  # per word, the form that it takes at the start of a sentence: its usual one
    target_case: Int32Array
    spacing: dict[str, int]  # the tokens whose spacing is not the usual one
    capitalises: bool  # whether target sentences start with capitals


def tokens_of(lines: pa.ChunkedArray) -> TokenisedLines:
    """Number the tokens of some lines. None may be empty, and single spaces must separate the tokens."""
    split = pc.split_pattern(lines.combine_chunks(), " ")
    encoded = split.flatten().dictionary_encode()
    first = offsets(pc.list_value_length(split).to_numpy())
    return TokenisedLines(encoded.dictionary, Ragged(first, encoded.indices.to_numpy().astype(np.int32)))


def line_keys(tokens: TokenisedLines) -> KeyArray:
    """Return a key for each line, which is equal for lines with the same tokens."""
    halves = word_keys(tokens.words)[tokens.rows.items].view(np.int32)  # two for each token
    return hash_rows(Ragged(2 * tokens.rows.first, halves))


def _sizes(tokens: TokenisedLines) -> Array:
    return pc.binary_length(tokens.words).to_numpy()[tokens.rows.items]


def _clinging(tokens: TokenisedLines, raw: TokenisedLines) -> BoolArray:
    """Return which tokens had no space before them. Tokenising only adds spaces, so both texts share byte offsets."""
    sizes = _sizes(tokens)
    raw_sizes = _sizes(raw)
    if not np.array_equal(row_sums(tokens.rows.first, sizes), row_sums(raw.rows.first, raw_sizes)):
        return np.zeros(len(sizes), np.bool_)
    return ~np.isin(offsets(sizes)[:-1], offsets(raw_sizes))


def _unspaced(words: pa.Array | pa.ChunkedArray) -> BoolArray:
    return np.asarray(pc.match_substring_regex(words, f"^[{UNSPACED}]"))


def _spacing_counts(tokens: TokenisedLines, raw: TokenisedLines) -> dict[str, Array]:
    items = tokens.rows.items
    size = len(tokens.words)
    gaps = np.flatnonzero(np.diff(owners(tokens.rows.first)) == 0)  # between token i and token i + 1
    clung = _clinging(tokens, raw)[gaps + 1]
    before = items[gaps]
    after = items[gaps + 1]
    # Only a gap beside a plain word shows which of the two tokens is the one that clings.
    plain = pc.match_substring_regex(tokens.words, r"^[\pL\pN\pM]+$").to_numpy(zero_copy_only=False)
    unspaced = _unspaced(tokens.words)
    mixed = ~(unspaced[before] & unspaced[after])
    return {
        "left": sum_by(after, clung & mixed & plain[before], size),
        "left_of": sum_by(after, mixed & plain[before], size),
        "right": sum_by(before, clung & mixed & plain[after], size),
        "right_of": sum_by(before, mixed & plain[after], size),
    }


def count_words(tokens: TokenisedLines, side: str, raw: TokenisedLines | None = None) -> pa.Table:
    size = len(tokens.words)
    counts: dict[str, Array] = {name: np.zeros(size, np.int64) for name in COUNTS}
    if raw:
        counts |= _spacing_counts(tokens, raw)
    counts[side] = np.bincount(tokens.rows.items, minlength=size)
    counts[f"{side}_first"] = np.bincount(tokens.rows.items[tokens.rows.first[:-1]], minlength=size)
    return pa.table({"word": tokens.words, **counts})


def merge_counts(tables: Sequence[pa.Table]) -> pa.Table:
    sums = [(name, "sum") for name in COUNTS]
    merged = pa.concat_tables(tables).group_by("word", use_threads=False).aggregate(sums)
    return pa.table({"word": merged["word"], **{name: merged[f"{name}_sum"] for name in COUNTS}})


def compressed(counts: pa.Table) -> bytes:
    """Pack counts to send. Most are tiny, and a pickled table would repeat all its buffers for each of its chunks."""
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, counts.schema, options=options) as writer:
        writer.write_table(counts)
    return bytes(sink.getvalue())


def expanded(counts: bytes) -> pa.Table:
    return pa.ipc.open_stream(counts, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def _true_case(lower: Array, counts: Array, first: Array) -> tuple[Int32Array, Int64Array]:
    """Lower a first word if it is more often in lower case inside sentences. Returns the map and the new counts."""
    inside = counts - first
    case = np.where(inside[lower] > inside, lower, np.arange(len(counts))).astype(np.int32)
    return case, inside + sum_by(case, first, len(counts))


def _lower_case_ids(spellings: pa.ChunkedArray) -> Array:
    """Return, per word id, that of the word in lower case, or the same id if the corpus lacks that form."""
    ids = np.arange(RESERVED + len(spellings))
    lowered = pc.index_in(pc.utf8_lower(spellings), spellings.combine_chunks()).fill_null(-1).to_numpy()
    ids[RESERVED:] = np.where(lowered >= 0, lowered + RESERVED, ids[RESERVED:])
    return ids


def _unusual_spacing(words: list[str], spellings: pa.ChunkedArray, column: dict[str, Array]) -> dict[str, int]:
    """Return the spacing of the tokens that the corpus does not space in the usual way."""
    spacing = {}
    for word_id in np.flatnonzero(column["left_of"] + column["right_of"]).tolist():
        word = words[word_id]
        if word.isalnum():
            continue
        on_left = (int(column["left"][word_id]), int(column["left_of"][word_id]))
        on_right = (int(column["right"][word_id]), int(column["right_of"][word_id]))
        learnt = learnt_spacing(word, on_left, on_right)
        if learnt != usual_spacing(word):
            spacing[word] = learnt
    unspaced = RESERVED + np.flatnonzero(_unspaced(spellings))
    clung = column["left"][unspaced].sum() + column["right"][unspaced].sum()
    seen = column["left_of"][unspaced].sum() + column["right_of"][unspaced].sum()
    if 2 * clung > seen:
        spacing[ANY_UNSPACED] = LEFT | RIGHT
    return spacing


def build_lexicon(counts: pa.Table, natural: bool) -> Lexicon:
    """Number the words by frequency. For `natural` text, also learn their case and spacing."""
    counts = counts.append_column("all", pc.add(counts["source"], counts["target"]))
    counts = counts.sort_by([("all", "descending"), ("word", "ascending")])
    words = [""] * RESERVED + counts["word"].to_pylist()
    column = {name: np.concatenate([np.zeros(RESERVED, np.int64), counts[name].to_numpy()]) for name in COUNTS}
    lower = _lower_case_ids(counts["word"]) if natural else np.arange(len(words))
    spacing = _unusual_spacing(words, counts["word"], column) if natural else {}
    source_case, source_counts = _true_case(lower, column["source"], column["source_first"])
    target_case, target_counts = _true_case(lower, column["target"], column["target_first"])
    upper = pc.match_substring_regex(counts["word"], r"^\p{Lu}").to_numpy()
    capitalised_starts = column["target_first"][RESERVED:][upper].sum()
    capitalises = natural and bool(10 * capitalised_starts > column["target_first"].sum())
    return Lexicon(Vocabulary(words, source_counts, target_counts), source_case, target_case, spacing, capitalises)


def word_index(vocabulary: Vocabulary) -> tuple[KeyArray, Int32Array]:
    """Return the words' keys in order, and their ids."""
    keys = word_keys(pa.array(vocabulary.words[RESERVED:], pa.large_string()))
    return np.sort(keys), (np.argsort(keys) + RESERVED).astype(np.int32)


def renumber(tokens: TokenisedLines, index: tuple[KeyArray, Int32Array], case: Int32Array) -> Ragged:
    """Turn a block's word numbers into the corpus's, in a time that does not grow with the vocabulary."""
    sorted_keys, ids_by_key = index
    ids = ids_by_key[np.searchsorted(sorted_keys, word_keys(tokens.words))]
    items = ids[tokens.rows.items]
    starts = tokens.rows.first[:-1]
    items[starts] = case[items[starts]]
    return Ragged(tokens.rows.first, items)
