"""A batch of sentences for people to translate. TSV, xlsx and XLIFF can write one, and read it back filled in."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_UNWRITABLE = re.compile(r"[\x00-\x1f\x85\u2028\u2029\ufffe\uffff]")  # in a row of TSV, or in XML
# A spreadsheet runs a cell that starts with one of these, and takes off a leading quote before it looks.
_DANGEROUS = re.compile(r"""'*\s*["=+@-]""")


class Batch(NamedTuple):
    sentences: Sequence[tuple[int, str]]  # with their line numbers, from 1
    origin: str
    source_lang: str | None
    target_lang: str | None


def writable(text: str) -> str:
    """With a space for each character that would break a row of TSV or an XML file."""
    return _UNWRITABLE.sub(" ", text)


def guard(cell: str) -> str:
    """Keep text from becoming a formula when a spreadsheet opens it."""
    return "'" + cell if _DANGEROUS.match(cell) else cell


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _DANGEROUS.match(cell) else cell
