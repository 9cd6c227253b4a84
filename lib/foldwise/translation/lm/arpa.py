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
from foldwise.files.paths import InputFile
from foldwise.translation.lm.packing import unpacked
from foldwise.translation.lm.settings import MAX_ORDER
from foldwise.translation.lm.table import DEAD_END, ENTRY, ORDER_BITS, VACANT, NgramTable, build, ngram_keys, spell

LN10 = math.log(10)
MARKERS = {"<unk>": UNKNOWN, "<UNK>": UNKNOWN, "<s>": BEGIN, "</s>": END}
NO_UNKNOWN = -100.0  # the score of an unknown word in a model without one, as in KenLM
CHUNK = 1 << 20


def _of_order(table: NgramTable, order: int) -> Iterator[Array]:
    for start in range(0, len(table.slots), CHUNK):
        slots = table.slots[start : start + CHUNK]
        yield slots[(slots["key"] & ORDER_BITS == order) & (slots["key"] != VACANT)]


def _numbers(values: Array) -> pa.Array:
    return pa.array((values.astype(np.float64) / LN10).astype(np.float32)).cast(TEXT)


def write_arpa(table: NgramTable, spellings: pa.Array, output: IO[bytes]) -> None:
    """`spellings` has each word as the file is to have it, the markers included."""
    table = unpacked(table)
    sizes = [sum(map(len, _of_order(table, order))) for order in range(1, table.order + 1)]
    while sizes[-1] == 0:  # sentences may all be shorter than the order
        sizes.pop()
    output.write(b"\\data\\\n" + "".join(f"ngram {n}={size}\n" for n, size in enumerate(sizes, 1)).encode())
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
    """Some lines of one section, as a matrix of words and one of scores and back-off weights."""
    fields = pc.split_pattern_regex(lines, "[ \t]+")
    sizes = pc.list_value_length(fields).to_numpy()
    flat, first = fields.flatten(), offsets(sizes)[:-1]
    bad = (sizes != order + 1) & (sizes != order + 2)
    values = np.zeros((len(lines), 2))
    for column, rows in enumerate((np.flatnonzero(~bad), np.flatnonzero(sizes == order + 2))):
        text = flat.take(first[rows] + column * (order + 1))
        numeric = pc.match_substring_regex(text, r"^(?i)([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?|-inf)$")
        bad[rows[~numeric.to_numpy(zero_copy_only=False)]] = True
        values[rows, column] = pc.if_else(numeric, text, "0").cast(pa.float64()).to_numpy()
    if bad.any():
        raise InputError(
            f"{file.name}, line {numbers[bad.argmax()]:,}: expected a score, {order} words and perhaps a back-off "
            f"weight, but found {lines[int(bad.argmax())].as_py()[:80]!r}. Write the model again."
        )
    words = numbering.ids(flat.take((first[:, None] + np.arange(1, order + 1)).ravel()), MARKERS)
    return words.reshape(-1, order), np.clip(values, -99, 99) * LN10


def _sections(file: InputFile, numbering: Numbering) -> list[list[tuple[Array, Array]]]:
    declared: list[int] = []
    sections: list[list[tuple[Array, Array]]] = []
    started, read = False, 0
    for batch in line_batches(file, numbering.encoding):
        lines = pc.ascii_trim(pa.array(batch, TEXT), " \t\r")
        heads = np.flatnonzero(pc.starts_with(lines, "\\").to_numpy(zero_copy_only=False)).tolist()
        for start, end in zip([-1, *heads], [*heads, len(batch)], strict=True):
            head = lines[start].as_py() if start >= 0 else ""
            started = started or head == "\\data\\"
            if head == "\\end\\":
                if not declared or declared != [sum(len(words) for words, _ in section) for section in sections]:
                    raise InputError(f"{file.name} does not have the n-grams that its header counts. Write it again.")
                return sections
            if started and head == f"\\{len(sections) + 1}-grams:" and len(sections) < MAX_ORDER:
                sections.append([])
            elif sections and head:
                raise InputError(
                    f"{file.name}, line {read + start + 1:,}: {head[:40]} is out of place, or past order {MAX_ORDER}."
                )
            body = lines[start + 1 : end]
            filled = np.flatnonzero(pc.binary_length(body).to_numpy())
            if sections and len(filled):
                sections[-1].append(
                    _parse(file, body.take(filled), filled + read + start + 2, len(sections), numbering)
                )
            elif started and not sections:
                declared += [
                    int(size) for size in re.findall(r"ngram\s+\d+\s*=\s*(\d{1,18})", " ".join(body.to_pylist()))
                ]
        read += len(batch)
    if started:
        raise InputError(f"{file.name} stops at line {read:,}, without \\end\\: it was cut short. Copy it again.")
    raise InputError(f"{file.name} is not an ARPA file: it has no \\data\\ line. Give the language model as ARPA text.")


def _closed(words: list[Array], values: list[Array]) -> None:
    """Pruning can remove an n-gram's suffix or context. Our queries need both, so put them back, as yet unscored."""
    for order in range(len(words), 0, -1):
        needed = [np.array([[UNKNOWN]], np.int32)] if order == 1 else []
        needed += [words[order][:, 1:], words[order][:, :-1]] if order < len(words) else []
        everything = np.concatenate([words[order - 1], *needed])
        _, first = np.unique(ngram_keys(everything), return_index=True)
        blanks = np.tile([np.nan, 0], (len(everything) - len(values[order - 1]), 1))
        words[order - 1], values[order - 1] = everything[first], np.concatenate([values[order - 1], blanks])[first]


def read_arpa(file: InputFile, numbering: Numbering, order: int = 0) -> NgramTable:
    """The whole model is held in memory while it is read. With an `order`, longer n-grams are left out."""
    sections = _sections(file, numbering)[: order if order > 0 else None]
    words = [np.concatenate([np.zeros((0, n), np.int32), *(w for w, _ in part)]) for n, part in enumerate(sections, 1)]
    values = [np.concatenate([np.zeros((0, 2)), *(v for _, v in part)]) for part in sections]
    _closed(words, values)
    keys = [ngram_keys(matrix) for matrix in words]  # each sorted

    def rows(matrix: Array) -> Array:
        return np.searchsorted(keys[matrix.shape[1] - 1], ngram_keys(np.ascontiguousarray(matrix)))

    needed = [np.zeros(len(own), np.bool_) for own in values]  # as contexts
    for n in range(len(words) - 2, -1, -1):
        needed[n] = values[n][:, 1] != 0
        needed[n][rows(words[n + 1][:, :-1])] = needed[n][rows(words[n + 1][needed[n + 1], 1:])] = True
    parts = []
    for n, (matrix, own) in enumerate(zip(words, values, strict=True)):
        blank = np.isnan(own[:, 0])
        if n == 0:
            own[blank & (matrix[:, 0] == UNKNOWN), 0] = NO_UNKNOWN * LN10
            own[np.isnan(own[:, 0]), 0] = own[matrix[:, 0] == UNKNOWN, 0]
        else:
            own[blank, 0] = values[n - 1][rows(matrix[blank, :-1]), 1] + values[n - 1][rows(matrix[blank, 1:]), 0]
        entries = np.empty(len(own), ENTRY)
        entries["key"], entries["score"], entries["first_word"] = keys[n], own[:, 0], matrix[:, 0]
        entries["backoff"] = np.where(needed[n], own[:, 1], DEAD_END)
        parts.append(entries)
    return build(np.concatenate(parts), len(words))
