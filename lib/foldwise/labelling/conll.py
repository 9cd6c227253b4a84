"""CoNLL columns: a word per line, and a blank line after each sentence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import BoolArray, Int64Array
from foldwise.errors import InputError
from foldwise.files.lines import line_batches
from foldwise.storage.paths import InputFile

# Comments and document marks, and the lines of CoNLL-U that are not words: those numbered 3-4 or 3.1.
_REMARK = r"^(# [^\t]*=[^\t]*$|-DOCSTART-|\d+[-.]\d+(\t[^\t]*){9}$)"
LONGEST_SENTENCE = 1_000_000  # lines


class Chunk(NamedTuple):
    """Consecutive lines of a file, which hold whole sentences."""

    file: str
    first_line: int
    lines: pa.Array
    is_word: BoolArray  # per line
    first: Int64Array  # per sentence, its first word, plus one end marker
    cells: pa.Array  # per word, a list
    delimiter: str

    @property
    def width(self) -> int:
        """Return the usual number of columns."""
        return int(np.bincount(pc.list_value_length(self.cells).to_numpy(), minlength=1).argmax())

    def column(self, number: int) -> pa.Array:
        """Return a column, counted from 1, or from -1 for the last.

        All lines must be equally wide, so that a lost cell is noticed.
        """
        widths = pc.list_value_length(self.cells).to_numpy()
        usual = self.width or abs(number)
        index = number - 1 if number > 0 else number
        values = pc.list_element(self.cells.filter(widths == usual), index % usual)
        faulty = np.flatnonzero((widths != usual) | (usual < abs(number)))
        if not len(faulty):
            faulty = np.flatnonzero(pc.equal(values, "").to_numpy(zero_copy_only=False))
        if len(faulty):
            word = faulty[0]
            if widths[word] == usual:
                problem = f"column {number} is empty or missing"
            else:
                problem = f"it has {widths[word]} columns, and its neighbours {usual}"
            raise InputError(
                f"{self.file}, line {self.first_line + np.flatnonzero(self.is_word)[word]:,}: {problem}.\n"
                "Give each word a line with the same columns, and check --word-column and --label-column."
            )
        return values


def _chunk(file: str, first_line: int, text: list[str]) -> Chunk:
    lines = pa.array(text, pa.large_string())
    trimmed = pc.ascii_trim_whitespace(lines)

    def matching(pattern: str) -> BoolArray:
        return pc.match_substring_regex(trimmed, pattern).to_numpy(zero_copy_only=False)

    blank = matching("^$")
    tabbed = matching("\t")
    is_comment = matching("^#") & ~tabbed & tabbed.any()  # where there are no tabs, # may be a word
    is_word = ~blank & ~matching(_REMARK) & ~is_comment
    words = trimmed.filter(is_word)
    cells = pc.split_pattern(words, "\t") if tabbed.any() else pc.ascii_split_whitespace(words)
    first = np.unique(np.concatenate([[0], np.cumsum(is_word)[blank], [len(words)]]))
    spaced = not tabbed.any() and (matching(" ") & is_word).any()
    return Chunk(file, first_line, lines, is_word, first, cells, " " if spaced else "\t")


def _after_last_blank(lines: list[str]) -> int:
    """Return the position after the last blank line, or 0 if there is none."""
    for end in range(len(lines), 0, -1):
        if not lines[end - 1].strip(" \t"):
            return end
    return 0


def chunks(files: Iterable[InputFile], encoding: str | None) -> Iterator[Chunk]:
    for file in files:
        held: list[str] = []
        first_line = 1
        for batch in line_batches(file, encoding):
            end = _after_last_blank(batch)
            if end:
                yield _chunk(file.name, first_line, held + batch[:end])
                first_line += len(held) + end
                held = []
            held += batch[end:]
            if len(held) > LONGEST_SENTENCE:
                raise InputError(
                    f"{file.name}, line {first_line:,}: this sentence never ends. Put a blank line after each."
                )
        if held:
            yield _chunk(file.name, first_line, held)


def with_column(chunk: Chunk, values: pa.Array) -> bytes:
    """Return the chunk's lines, each word's with one more cell."""
    words = pc.ascii_rtrim_whitespace(chunk.lines.filter(chunk.is_word))
    delimiter = pa.scalar(chunk.delimiter, pa.large_string())
    lines = pc.replace_with_mask(chunk.lines, chunk.is_word, pc.binary_join_element_wise(words, values, delimiter))
    return ("\n".join(lines.to_pylist()) + "\n").encode()
