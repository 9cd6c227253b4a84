"""The sentences of a document, without its markup."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import regex

from foldwise.beads.words import Text, text_of
from foldwise.documents.planning import Document
from foldwise.formats.common.inline import OURS
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.registry import FORMATS
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.keyed import keyed_format, read_keyed
from foldwise.formats.tables.jsonl import SURROGATE
from foldwise.pairing.partners import Partners
from foldwise.pairing.settings import PairingSettings
from foldwise.text.markup import Encoded, encode, plain
from foldwise.text.sentences import parts_of
from foldwise.text.verbatim import UNSPACED

WIDEST_WRAP = 130  # characters. Text with longer lines has a paragraph on each.
FULL_LINE = 0.75  # of the width: a line that is at least so long may have been wrapped
_ENDS_SENTENCE = regex.compile(r"""[.!?:…。！？।؟]["'”’»«」』)\]\s]*$""")
_UNSPACED_END = regex.compile(rf"[{UNSPACED}、，。]$")


class Sentences(NamedTuple):
    spelt: list[str]
    text: Text


class ReadPartners(NamedTuple):
    source: Sentences
    target: Sentences
    is_paired: bool = False  # whether the sentences correspond one to one already, as keyed strings do


class PackedPartners(NamedTuple):
    """Two documents with their files' bytes, for a task that cannot see the driver's disk."""

    partners: Partners
    contents: list[bytes]

    @staticmethod
    def of(partners: Partners) -> "PackedPartners":
        return PackedPartners(partners, [document.task.file.path.read_bytes() for document in partners])

    def read(self, settings: PairingSettings) -> ReadPartners:
        with tempfile.TemporaryDirectory() as folder:
            documents = []
            for side, (document, content) in enumerate(zip(self.partners, self.contents, strict=True)):
                path = Path(folder, str(side), document.task.file.path.name)
                path.parent.mkdir()
                path.write_bytes(content)
                task = document.task._replace(file=document.task.file._replace(path=path))
                documents.append(document._replace(task=task))
            return read_partners(Partners(*documents), settings)


def unwrapped(lines: Sequence[str]) -> list[str]:
    """Return the paragraphs of plain text. It is wrapped if its lines are short, and most full ones end no sentence."""
    lines = [line.strip() for line in lines]
    if not any(lines):
        return []
    width = np.percentile([len(line) for line in lines if line], 95)
    full_lines = [line for line in lines if len(line) >= FULL_LINE * width]
    open_lines = [line for line in full_lines if not _ENDS_SENTENCE.search(line)]
    has_sentences = any(map(_ENDS_SENTENCE.search, lines))
    if width > WIDEST_WRAP or 2 * len(open_lines) <= len(full_lines) or not has_sentences:
        return list(filter(None, lines))
    paragraphs: list[list[str]] = []
    previous = ""
    for line in lines:
        goes_on = line[:1].islower() and previous and not _ENDS_SENTENCE.search(previous)
        if line and (goes_on or len(previous) >= FULL_LINE * width):
            paragraphs[-1].append(line if _UNSPACED_END.search(previous) else f" {line}")
        elif line:
            paragraphs.append([line])
        previous = line
    return ["".join(paragraph) for paragraph in paragraphs]


def _without_markup(sentence: str, encoded: Encoded) -> str:
    words, _ = plain(sentence, encoded)
    for mark in encoded.marks:
        if mark.stand_in in words:
            words = words.replace(mark.stand_in, mark.text)
    return OURS.sub(" ", words).replace("\xad", "")


def _sentences_in(paragraph: str, document: Document, is_one_sentence: bool) -> Iterator[str]:
    is_plain = document.format == "text"
    encoded = Encoded(paragraph, []) if is_plain else encode(paragraph, lambda _written, _word: False)
    parts = [(encoded.text, True)] if is_one_sentence else parts_of(encoded, document.task.source_lang)
    for part, is_sentence in parts:
        words = encoded.restored(part) if is_plain else _without_markup(part, encoded)
        if is_sentence and words.strip():
            yield regex.sub(r"[^\S\xa0\u202f]+", " ", SURROGATE.sub("\ufffd", words)).strip()


def read_sentences(document: Document, sentence_per_line: bool) -> Sentences:
    paragraphs = [text for chunk in document.chunks() for text in chunk.texts]
    if document.format == "text" and not sentence_per_line:
        paragraphs = unwrapped(paragraphs)
    spelt = []
    starts_paragraph = []
    for paragraph in paragraphs:
        for number, sentence in enumerate(_sentences_in(paragraph, document, sentence_per_line)):
            spelt.append(sentence)
            starts_paragraph.append(number == 0)
    # Where nearly each sentence stands alone, as in subtitles, that says nothing of where a bead ends.
    has_paragraphs = sum(starts_paragraph) < 0.8 * len(spelt)
    return Sentences(spelt, text_of(spelt, starts_paragraph if has_paragraphs else None))


def _read_keyed(partners: Partners, settings: PairingSettings) -> ReadPartners:
    """Pair an app's strings by key. The source's strings without a translation come last."""
    reading = ReadingState(FormatSettings(encoding=settings.encoding), settings.source_lang, settings.target_lang, None)
    source_file, target_file = (side.task.file for side in partners)
    records = [record for record in read_keyed(source_file, target_file, reading) if record.source]
    paired = [record for record in records if record.target and not record.reason]
    unpaired = [record for record in records if record.reason or not record.target]
    sources = [record.source for record in (*paired, *unpaired)]
    targets = [record.target for record in paired]
    return ReadPartners(Sentences(sources, text_of(sources)), Sentences(targets, text_of(targets)), is_paired=True)


def read_partners(partners: Partners, settings: PairingSettings) -> ReadPartners:
    if all("parse" in FORMATS[side.format].abilities and keyed_format(side.task.file) for side in partners):
        return _read_keyed(partners, settings)
    source, target = (read_sentences(document, settings.sentence_per_line) for document in partners)
    return ReadPartners(source, target)
