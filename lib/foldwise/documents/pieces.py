"""What every format turns a file into: pieces, each with some texts and a way to write itself once they are done."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from foldwise.documents.settings import DocumentSettings
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import MARKS, decode
from foldwise.files.paths import InputFile
from foldwise.text.tokenizer import primary
from foldwise.translation.segments.results import Segment

MAX_BYTES = 256 << 20  # a catalog, an XLIFF file or a page is held whole
_ASCII = "".join(map(chr, range(128)))


class Piece(NamedTuple):
    texts: Sequence[str]
    # It may put an untranslated segment in the place of one that it has to refuse, so that the summary counts it.
    write: Callable[[list[Segment]], bytes]


def fixed(content: bytes) -> Piece:
    return Piece((), lambda _: content)


def refuse(segments: list[Segment]) -> None:
    segments[:] = [Segment(own.text, "untranslated") for own in segments]


class Task(NamedTuple):
    file: InputFile
    settings: DocumentSettings
    source_lang: str | None  # the model's
    target_lang: str | None

    def check_languages(self, line: int, source: str | None, target: str | None) -> None:
        """Those that the file declares."""
        for role, own, models in (("from", source, self.source_lang), ("into", target, self.target_lang)):
            if own and models and own != "und" and primary(own.split("@")[0]) != primary(models):
                raise InputError(
                    f"{self.file.name}, line {line:,}: this is to be translated {role} {own}, but the model translates "
                    f"{role} {models}.\nUse another model, or correct the file's language."
                )


class Encoding(NamedTuple):
    mark: bytes  # the byte-order mark, if the file has one
    name: str


def encoding_of(file: InputFile, given: str | None) -> Encoding:
    """That in which `decode` reads a file, found by writing its text back."""
    start = compression.head(file, compression.PIECE)
    for mark, name in MARKS:
        if start.startswith(mark):
            order = "" if name == "utf-8-sig" else "-le" if mark[0] == 0xFF else "-be"
            return Encoding(mark, name.removesuffix("-sig") + order)
    # The first text that is not ASCII shows it, unless the file is UTF-16 and has none.
    pieces = (own.lstrip(_ASCII)[:64] for own in decode(file, given) if not own.isascii())
    text = next(decode(file, given), "")[:64] if b"\0" in start else next(pieces, "")
    names = [own for own in (given, "utf-8", "cp1252", "utf-16-le", "utf-16-be") if own]
    for name in names:
        own = text.encode(name, "replace")
        if start.startswith(own) if b"\0" in start else any(own in piece for piece in compression.pieces(file)):
            if own.decode(name) == text:
                return Encoding(b"", name)
    return Encoding(b"", names[0])


def whole_text(file: InputFile, given: str | None) -> tuple[str, Encoding]:
    if len(compression.head(file, MAX_BYTES + 1)) > MAX_BYTES:
        raise InputError(f"{file.name} is larger than the limit of {MAX_BYTES >> 20} MB for a document. Split it.")
    return "".join(decode(file, given)), encoding_of(file, given)


class Edit(NamedTuple):
    """A stretch of a text, and what takes its place."""

    start: int
    end: int
    texts: Sequence[str]
    write: Callable[[list[Segment]], str]


def edited(text: str, edits: Iterable[Edit], encoding: Encoding) -> Iterator[Piece]:
    """The edits are in order. What the encoding lacks is written as a character reference."""

    def piece(before: str, edit: Edit) -> Piece:
        return Piece(edit.texts, lambda done: (before + edit.write(done)).encode(encoding.name, "xmlcharrefreplace"))

    yield fixed(encoding.mark)
    at = 0
    for edit in edits:
        yield piece(text[at : edit.start], edit)
        at = edit.end
    yield fixed(text[at:].encode(encoding.name))
