"""Reading and writing ARPA files, whose scores are logarithms to base 10."""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Ragged, offsets
from foldwise.corpus.spelling import TEXT, Numbering, joined, write_lines
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.errors import InputError
from foldwise.files.lines import line_batches
from foldwise.storage.paths import InputFile
from foldwise.translation.lm.packing import unpacked
from foldwise.translation.lm.settings import MAX_ORDER
from foldwise.translation.lm.table import DEAD_END, ENTRY, ORDER_BITS, VACANT, NgramTable, build, ngram_keys, spell

LN10 = math.log(10)
MARKERS = {"<unk>": UNKNOWN, "<UNK>": UNKNOWN, "<s>": BEGIN, "</s>": END}
NO_UNKNOWN = -100.0  # the score of an unknown word in a model without one, as in KenLM
CHUNK = 1 << 20  # slots that are written at once
NUMBER = r"^(?i)([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?|-inf)$"
# The columns of the values that are read for an n-gram.
SCORE = 0
BACKOFF = 1


def _of_order(table: NgramTable, order: int) -> Iterator[Array]:
    for start in range(0, len(table.slots), CHUNK):
        slots = table.slots[start : start + CHUNK]
        yield slots[((slots["key"] & ORDER_BITS) == order) & (slots["key"] != VACANT)]


def _numbers(values: Array) -> pa.Array:
    return pa.array((values.astype(np.float64) / LN10).astype(np.float32)).cast(TEXT)


def write_arpa(table: NgramTable, spellings: pa.Array, output: IO[bytes]) -> None:
    """Write a model. `spellings` has each word as the file is to have it, the markers included."""
    table = unpacked(table)
    sizes = [sum(map(len, _of_order(table, order))) for order in range(1, table.order + 1)]
    while sizes[-1] == 0:  # sentences may all be shorter than the order
        sizes.pop()
    counts = "".join(f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
    output.write(b"\\data\\\n" + counts.encode())
    for order in range(1, len(sizes) + 1):
        output.write(f"\n\\{order}-grams:\n".encode())
        for entries in _of_order(table, order):
            words = spell(table, entries["key"].copy(), order)
            fields = [
                _numbers(entries["score"]),
                joined(Ragged(np.arange(len(words) + 1) * order, words.ravel()), spellings),
            ]
            if order < len(sizes):
                fields.append(_numbers(np.where(entries["backoff"] == DEAD_END, 0, entries["backoff"])))
            write_lines(output, fields, "\t")
    output.write(b"\n\\end\\\n")


def _parse(file: InputFile, lines: pa.Array, numbers: Array, order: int, numbering: Numbering) -> tuple[Array, Array]:
    """Parse some lines of one section into a matrix of words, and one of scores and back-off weights."""
    fields = pc.split_pattern_regex(lines, "[ \t]+")
    sizes = pc.list_value_length(fields).to_numpy()
    flat = fields.flatten()
    first = offsets(sizes)[:-1]
    bad = (sizes != order + 1) & (sizes != order + 2)
    values = np.zeros((len(lines), 2))
    with_score = np.flatnonzero(~bad)
    with_backoff = np.flatnonzero(sizes == order + 2)
    for column, rows, field in ((SCORE, with_score, 0), (BACKOFF, with_backoff, order + 1)):
        text = flat.take(first[rows] + field)
        numeric = pc.match_substring_regex(text, NUMBER)
        bad[rows[~numeric.to_numpy(zero_copy_only=False)]] = True
        values[rows, column] = pc.if_else(numeric, text, "0").cast(pa.float64()).to_numpy()
    if bad.any():
        raise InputError(
            f"{file.name}, line {numbers[bad.argmax()]:,}: expected a score, {order} words and perhaps a back-off "
            f"weight, but found {lines[int(bad.argmax())].as_py()[:80]!r}. Write the model again."
        )
    word_fields = first[:, None] + np.arange(1, order + 1)
    words = numbering.ids(flat.take(word_fields.ravel()), MARKERS)
    return words.reshape(-1, order), np.clip(values, -99, 99) * LN10


def _declared_counts(header: pa.Array) -> list[int]:
    text = " ".join(header.to_pylist())
    return [int(size) for size in re.findall(r"ngram\s+\d+\s*=\s*(\d{1,18})", text)]


def _sections(file: InputFile, numbering: Numbering) -> list[list[tuple[Array, Array]]]:
    """Read the section of each order, as a list of batches that `_parse` gives."""
    declared: list[int] = []
    sections: list[list[tuple[Array, Array]]] = []
    started = False
    lines_read = 0
    for batch in line_batches(file, numbering.encoding):
        lines = pc.ascii_trim(pa.array(batch, TEXT), " \t\r")
        heads = np.flatnonzero(pc.starts_with(lines, "\\").to_numpy(zero_copy_only=False)).tolist()
        # The lines before a batch's first heading continue the last section.
        for start, end in zip([-1, *heads], [*heads, len(batch)], strict=True):
            head = lines[start].as_py() if start >= 0 else ""
            head_line = lines_read + start + 1
            started = started or head == "\\data\\"
            if head == "\\end\\":
                counts = [sum(len(words) for words, _ in section) for section in sections]
                if not declared or declared != counts:
                    raise InputError(f"{file.name} does not have the n-grams that its header counts. Write it again.")
                return sections
            if started and head == f"\\{len(sections) + 1}-grams:" and len(sections) < MAX_ORDER:
                sections.append([])
            elif sections and head:
                raise InputError(
                    f"{file.name}, line {head_line:,}: {head[:40]} is out of place, or past order {MAX_ORDER}."
                )
            body = lines[start + 1 : end]
            filled = np.flatnonzero(pc.binary_length(body).to_numpy())
            if sections and len(filled):
                line_numbers = head_line + 1 + filled
                sections[-1].append(_parse(file, body.take(filled), line_numbers, len(sections), numbering))
            elif started and not sections:
                declared += _declared_counts(body)
        lines_read += len(batch)
    if started:
        raise InputError(f"{file.name} stops at line {lines_read:,}, without \\end\\: it was cut short. Copy it again.")
    raise InputError(f"{file.name} is not an ARPA file: it has no \\data\\ line. Give the language model as ARPA text.")


def _restore_pruned(words: list[Array], values: list[Array]) -> None:
    """Put back, with NaN for a score, each suffix and context that pruning removed, since our queries need both.

    The lists have a matrix for each order from 1. Each is left in the order of its keys.
    """
    for order in range(len(words), 0, -1):
        matrices = [words[order - 1]]
        if order == 1:
            matrices.append(np.array([[UNKNOWN]], np.int32))
        if order < len(words):
            longer = words[order]
            matrices += [longer[:, 1:], longer[:, :-1]]
        ngrams = np.concatenate(matrices)
        _, first = np.unique(ngram_keys(ngrams), return_index=True)
        blanks = np.tile([np.nan, 0], (len(ngrams) - len(values[order - 1]), 1))
        words[order - 1] = ngrams[first]
        values[order - 1] = np.concatenate([values[order - 1], blanks])[first]


def _rows_of(ngrams: Array, keys: list[Array]) -> Array:
    """Find some n-grams of one order, given each order's sorted keys."""
    return np.searchsorted(keys[ngrams.shape[1] - 1], ngram_keys(np.ascontiguousarray(ngrams)))


def _needed_as_contexts(words: list[Array], values: list[Array], keys: list[Array]) -> list[Array]:
    """Tell for each order which of its n-grams are not dead ends."""
    needed = [np.zeros(len(of_order), np.bool_) for of_order in values]
    for index in range(len(words) - 2, -1, -1):
        longer = words[index + 1]
        needed[index] = values[index][:, BACKOFF] != 0
        needed[index][_rows_of(longer[:, :-1], keys)] = True
        needed[index][_rows_of(longer[needed[index + 1], 1:], keys)] = True
    return needed


def _score_restored(words: list[Array], values: list[Array], keys: list[Array]) -> None:
    """Give each n-gram that was put back the score that backing off gives it. A word gets the unknown word's."""
    for index, (ngrams, of_order) in enumerate(zip(words, values, strict=True)):
        scores = of_order[:, SCORE]
        blank = np.isnan(scores)
        if index == 0:
            is_unknown = ngrams[:, 0] == UNKNOWN
            scores[blank & is_unknown] = NO_UNKNOWN * LN10
            scores[np.isnan(scores)] = scores[is_unknown]
        else:
            contexts = _rows_of(ngrams[blank, :-1], keys)
            suffixes = _rows_of(ngrams[blank, 1:], keys)
            scores[blank] = values[index - 1][contexts, BACKOFF] + values[index - 1][suffixes, SCORE]


def read_arpa(file: InputFile, numbering: Numbering, order: int = 0) -> NgramTable:
    """Read a model, holding all of it in memory. With an `order`, longer n-grams are left out."""
    sections = _sections(file, numbering)
    if order > 0:
        sections = sections[:order]
    words = []
    values = []
    for length, batches in enumerate(sections, 1):
        words.append(np.concatenate([np.zeros((0, length), np.int32), *(ngrams for ngrams, _ in batches)]))
        values.append(np.concatenate([np.zeros((0, 2)), *(numbers for _, numbers in batches)]))
    _restore_pruned(words, values)
    keys = [ngram_keys(ngrams) for ngrams in words]
    needed = _needed_as_contexts(words, values, keys)
    _score_restored(words, values, keys)
    parts = []
    for index, ngrams in enumerate(words):
        entries = np.empty(len(ngrams), ENTRY)
        entries["key"] = keys[index]
        entries["score"] = values[index][:, SCORE]
        entries["backoff"] = np.where(needed[index], values[index][:, BACKOFF], DEAD_END)
        entries["first_word"] = ngrams[:, 0]
        parts.append(entries)
    return build(np.concatenate(parts), len(words))
