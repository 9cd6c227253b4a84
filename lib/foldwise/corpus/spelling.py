"""Between word ids and the text of other tools' files, in which a few characters have a meaning of their own."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Int32Array, Ragged
from foldwise.corpus.vocabulary import RESERVED

TEXT = pa.large_string()
MARKER_SPELLINGS = ["<unk>", "<s>", "</s>"]  # by id
ESCAPES = {
    "|": "&#124;",
    "[": "&#91;",
    "]": "&#93;",
    "<": "&lt;",
    ">": "&gt;",
    "\r": "&#13;",
    "\x0b": "&#11;",
    "\x0c": "&#12;",
}
_CODES = "|".join(code[1:] for code in ESCAPES.values())
# `&` is escaped only where it would read as one of our escapes. Text that is already escaped, as with `&apos;`, stays.
_TO_ESCAPE = re.compile(rf"[|\[\]<>\r\x0b\x0c]|&(?=(?:amp;)*(?:{_CODES}))")
_ESCAPED = re.compile(rf"&amp;(?=(?:amp;)*(?:{_CODES}))|&(?:{_CODES})")
_PLAIN = {code: character for character, code in ESCAPES.items()}


def escape(word: str) -> str:
    """Spell the characters that Moses's formats reserve as Moses does. `unescape` reverses it for every word."""
    return _TO_ESCAPE.sub(lambda match: ESCAPES.get(match[0], "&amp;"), word)


def unescape(word: str) -> str:
    return _ESCAPED.sub(lambda match: _PLAIN.get(match[0], "&"), word)


def unescape_tokenised(word: str) -> str:
    """Undo the escapes of Moses's own tokenizer."""
    for code, character in [*_PLAIN.items(), ("&apos;", "'"), ("&quot;", '"'), ("&amp;", "&")]:
        word = word.replace(code, character)
    return word


def moses_spellings(words: Sequence[str]) -> pa.Array:
    return pa.array([*MARKER_SPELLINGS, *map(escape, words[RESERVED:])], TEXT)


def arpa_spellings(words: Sequence[str]) -> pa.Array:
    """Spell the words for an ARPA file alone: only those that would read as markers, or break lines, are escaped."""
    clashing = re.compile(r"(<|&(amp;)*lt;)(unk|UNK|/?s)(>|&(amp;)*gt;)|.*[\r\x0b\x0c].*", re.DOTALL)
    spellings = [escape(word) if clashing.fullmatch(word) else word for word in words[RESERVED:]]
    return pa.array([*MARKER_SPELLINGS, *spellings], TEXT)


def joined(rows: Ragged, spellings: pa.Array) -> pa.Array:
    return pc.binary_join(pa.LargeListArray.from_arrays(rows.first, spellings.take(rows.items)), pa.scalar(" ", TEXT))


def write_lines(output: IO[bytes], fields: Sequence[pa.Array], separator: str, end: str = "\n") -> None:
    lines = pc.binary_join_element_wise(*(field.cast(TEXT) for field in fields), pa.scalar(separator, TEXT))
    if len(lines):
        whole = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), pa.scalar(end, TEXT))
        output.write(whole[0].as_buffer())
        output.write(end.encode())


class Numbering:
    """Gives ids to the words of files as they are read."""

    def __init__(self, read: Callable[[str], str] = str, encoding: str | None = None) -> None:
        self.encoding = encoding
        self._read = read
        self._ids: dict[str, int] = {}

    @property
    def words(self) -> list[str]:
        return [""] * RESERVED + list(self._ids)

    def _id(self, spelling: str) -> int:
        return self._ids.setdefault(self._read(spelling), RESERVED + len(self._ids))

    def ids(self, tokens: pa.Array, markers: Mapping[str, int] | None = None) -> Int32Array:
        encoded = tokens.dictionary_encode()
        markers = markers or {}
        ids = [markers[word] if word in markers else self._id(word) for word in encoded.dictionary.to_pylist()]
        return np.array(ids, np.int32)[encoded.indices.to_numpy()]
