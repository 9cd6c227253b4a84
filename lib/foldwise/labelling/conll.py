"""CoNLL columns: a word per line, and a blank line after each sentence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import BoolArray, Int64Array
from foldwise.errors import InputError
from foldwise.files.lines import line_batches
from foldwise.files.paths import InputFile

# Comments and document marks, and the lines of CoNLL-U that are not words: those numbered 3-4 or 3.1.
_REMARK = r"^(# [^\t]*=[^\t]*$|-DOCSTART-|\d+[-.]\d+(\t[^\t]*){9}$)"
LONGEST_SENTENCE = 1_000_000  # lines


class Chunk(NamedTuple):
    """Whole sentences."""

    file: str
    first_line: int
    lines: pa.Array
    is_word: BoolArray  # per line
    first: Int64Array  # per sentence, its first word, plus one end marker
    cells: pa.Array  # per word, a list
    delimiter: str

    @property
    def width(self) -> int:
        """The usual number of columns."""
        return int(np.bincount(pc.list_value_length(self.cells).to_numpy(), minlength=1).argmax())

    def column(self, number: int) -> pa.Array:
        """Counted from 1, or from -1 for the last. All lines must be equally wide, so that a lost cell is noticed."""
        widths = pc.list_value_length(self.cells).to_numpy()
        usual = self.width or abs(number)
        found = pc.list_element(self.cells.filter(widths == usual), (number - (number > 0)) % usual)
        faulty = np.flatnonzero((widths != usual) | (usual < abs(number)))
        faulty = faulty if len(faulty) else np.flatnonzero(pc.equal(found, "").to_numpy(zero_copy_only=False))
        for word in faulty[:1]:
            problem = (
                f"column {number} is empty or missing"
                if widths[word] == usual
                else f"it has {widths[word]} columns, and its neighbours {usual}"
            )
            raise InputError(
                f"{self.file}, line {self.first_line + np.flatnonzero(self.is_word)[word]:,}: {problem}.\n"
                "Give each word a line with the same columns, and check --word-column and --label-column."
            )
        return found


def _chunk(file: str, first_line: int, text: list[str]) -> Chunk:
    lines = pa.array(text, pa.large_string())
    trimmed = pc.ascii_trim_whitespace(lines)

    def matching(pattern: str) -> BoolArray:
        return pc.match_substring_regex(trimmed, pattern).to_numpy(zero_copy_only=False)

    blank, tabbed = matching("^$"), matching("\t")
    is_word = ~blank & ~matching(_REMARK) & (tabbed | ~matching("^#") | ~tabbed.any())
    words = trimmed.filter(is_word)
    cells = pc.split_pattern(words, "\t") if tabbed.any() else pc.ascii_split_whitespace(words)
    first = np.unique(np.concatenate([[0], np.cumsum(is_word)[blank], [len(words)]]))
    spaced = not tabbed.any() and (matching(" ") & is_word).any()
    return Chunk(file, first_line, lines, is_word, first, cells, " " if spaced else "\t")


def chunks(files: Iterable[InputFile], encoding: str | None) -> Iterator[Chunk]:
    for file in files:
        held: list[str] = []
        done = 0
        for batch in line_batches(file, encoding):
            end = next((i for i in range(len(batch), 0, -1) if not batch[i - 1].strip(" \t")), 0)
            if end:
                yield _chunk(file.name, done + 1, held + batch[:end])
                done, held = done + len(held) + end, []
            held += batch[end:]
            if len(held) > LONGEST_SENTENCE:
                raise InputError(
                    f"{file.name}, line {done + 1:,}: this sentence never ends. Put a blank line after each."
                )
        if held:
            yield _chunk(file.name, done + 1, held)


def with_column(chunk: Chunk, values: pa.Array) -> bytes:
    """The chunk's lines, each word's with one more cell."""
    words, delimiter = (
        pc.ascii_rtrim_whitespace(chunk.lines.filter(chunk.is_word)),
        pa.scalar(chunk.delimiter, pa.large_string()),
    )
    lines = pc.replace_with_mask(chunk.lines, chunk.is_word, pc.binary_join_element_wise(words, values, delimiter))
    return ("\n".join(lines.to_pylist()) + "\n").encode()
