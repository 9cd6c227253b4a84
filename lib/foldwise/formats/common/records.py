"""What the readers and writers of the formats have in common."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.formats.common.settings import FormatSettings
from foldwise.storage.paths import InputFile
from foldwise.text.settings import TokenizerName
from foldwise.text.tokenizer import primary

CORRECTED = 1 << 62  # the `recency` of a user's correction, which is later than any date
MISSING_LANGUAGE = "missing language"  # the reason for dropping an entry that lacks one of the two


class LacksLanguages(InputError):
    """A file is not in the corpus's languages. The first line of the message says so, and the second what to do."""


class Record(NamedTuple):
    position: int  # its line, row or entry in the file, from 1
    source: str
    target: str
    reason: str | None = None  # why it cannot be used
    context: str | None = None  # under which the memory keeps it too
    recency: int = 0  # when it was last changed, in seconds since 1970; 0 if that is unknown


def with_needed_contexts(records: Iterable[Record]) -> Iterator[Record]:
    """Keep a record's context only if its source has other translations in the same file."""
    listed = list(records)
    translations = Counter(
        source for source, _ in {(record.source, record.target) for record in listed if not record.reason}
    )
    return (record if translations[record.source] > 1 else record._replace(context=None) for record in listed)


@dataclass
class ReadingState:
    """The user's settings, and what the files read so far have said of themselves."""

    settings: FormatSettings
    source_lang: str | None
    target_lang: str | None
    tokenizer: TokenizerName | None

    def reverses(self, file: InputFile, source: str | None, target: str | None) -> bool:
        """Return whether we want a file the other way round than it declares. Unknown languages are taken from it."""
        for reverse, our_source, our_target in [(False, source, target), (True, target, source)]:
            if _agree(self.source_lang, our_source) and _agree(self.target_lang, our_target):
                if not reverse and _exact(self.source_lang, target) and _exact(self.target_lang, source):
                    continue  # en-GB to en-US, in a file that goes from en-US to en-GB
                self.source_lang = self.source_lang or our_source
                self.target_lang = self.target_lang or our_target
                return reverse
        raise LacksLanguages(
            f"{file.name} goes from {source or 'an unnamed language'} to {target or 'an unnamed language'}, but the "
            f"corpus goes from {self.source_lang or 'another'} to {self.target_lang or 'another'}.\n"
            "Leave that file out, or correct --source-lang and --target-lang."
        )


def tag(language: str) -> str:
    return language.strip().replace("_", "-").lower()


def _agree(wanted: str | None, declared: str | None) -> bool:
    return not wanted or not declared or primary(wanted) == primary(declared)


def _exact(wanted: str | None, declared: str | None) -> bool:
    return bool(wanted and declared and tag(wanted) == tag(declared))


def best_match(wanted: str, offered: list[str]) -> int | None:
    """Return the index of the offered language tag that serves best: the same tag, or one of the same language."""
    tags = [tag(language) for language in offered]
    if tag(wanted) in tags:
        return tags.index(tag(wanted))
    # One tag may say more than the other: `zh-Hans` takes zh-Hans-CN, and en-US takes `en`, but not en-GB.
    parts = set(tag(wanted).split("-"))
    offers = {i: set(offer.split("-")) for i, offer in enumerate(tags) if primary(offer) == primary(wanted)}
    fitting = [i for i, offer_parts in offers.items() if offer_parts <= parts or parts <= offer_parts]
    return max(fitting, key=lambda i: len(offers[i] & parts), default=None)


_UNWRITABLE = re.compile(r"[\x00-\x1f\x85\u2028\u2029\ufffe\uffff]")  # in a row of TSV, or in XML
# A spreadsheet runs a cell that starts with one of these, and takes off a leading quote before it looks.
_DANGEROUS = re.compile(r"""'*\s*["=+@-]""")


Value = str | float | None  # of a cell that we write. A fraction is shown with two decimals.


class Batch(NamedTuple):
    sentences: Sequence[tuple[int, str]]  # with their line numbers, from 1
    origin: str
    source_lang: str | None
    target_lang: str | None


def writable(text: str) -> str:
    """Return a text with a space for each character that would break a row of TSV or an XML file."""
    return _UNWRITABLE.sub(" ", text)


def guard(cell: str) -> str:
    """Keep text from becoming a formula when a spreadsheet opens it."""
    return "'" + cell if _DANGEROUS.match(cell) else cell


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _DANGEROUS.match(cell) else cell


# `translate` marks what it writes, so that no model learns from itself. These are the marks in tables.
UNREVIEWED = "unreviewed"  # the reason for dropping such a pair
REVIEW_ADVICE = (
    "Machine translations are not learnt from until they are reviewed. "
    "In a table, empty the origin cell of each row that you have checked; in XLIFF, change its state."
)
ORIGIN_SUFFIX = "_origin"  # a table's column `de` has its marks in `de_origin`
CONFIDENCE_SUFFIX = "_confidence"
DOUBTS_SUFFIX = "_doubts"
ADDED_SUFFIXES = (ORIGIN_SUFFIX, CONFIDENCE_SUFFIX, DOUBTS_SUFFIX)  # of the columns that describe a translation
# "untranslated" is no mark: its cell was left empty, so whatever stands there now is a person's work.
ORIGIN_PATTERN = r"^\s*(memory|near match|model)(\s*\d+\s*%)?\s*$"
_ORIGIN = re.compile(ORIGIN_PATTERN, re.IGNORECASE)


def is_origin(cell: object) -> bool:
    return isinstance(cell, str) and bool(_ORIGIN.match(cell))


def origin_columns(names: Sequence[str], sides: Sequence[int]) -> list[int]:
    """Return the columns that tell where the text of the `sides` came from.

    One whose own column is gone counts too, since people rename `translation` and leave `translation_origin`.
    """
    folded = [name.strip().casefold() for name in names]
    other_columns = {name for column, name in enumerate(folded) if column not in sides}
    return [
        column
        for column, name in enumerate(folded)
        if name.endswith(ORIGIN_SUFFIX)
        and name.removesuffix(ORIGIN_SUFFIX) not in other_columns
        and column not in sides
    ]
