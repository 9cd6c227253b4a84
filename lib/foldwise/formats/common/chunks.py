"""What every format turns a file into: chunks, each with some texts and a way to write itself once translated."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import MARKS, decode
from foldwise.formats.common.languages import serves
from foldwise.formats.common.settings import DocumentSettings
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment

MAX_BYTES = 256 << 20  # a catalog, an XLIFF file or a page is held whole
_ASCII = "".join(map(chr, range(128)))


class DocumentChunk(NamedTuple):
    """A stretch of a file: its texts to translate, and the function that writes it with their translations."""

    texts: Sequence[str]
    # `write` may put an untranslated segment in the place of one that it has to refuse, so that the summary counts it.
    write: Callable[[list[Segment]], bytes]
    is_all_or_none: bool = False  # whether one untranslated text leaves all untranslated, as with plural forms


def fixed(content: bytes) -> DocumentChunk:
    """Return a chunk that has nothing to translate."""
    return DocumentChunk((), lambda _: content)


def refuse(segments: list[Segment]) -> None:
    """Mark the segments as untranslated, in place."""
    segments[:] = [Segment(segment.text, "untranslated") for segment in segments]


class DocumentTask(NamedTuple):
    """One file to translate, with the user's settings and the model's languages."""

    file: InputFile
    settings: DocumentSettings
    source_lang: str | None  # the model's
    target_lang: str | None
    existing: InputFile | None = None  # the translation so far

    def check_languages(self, source: str | None, target: str | None, line: Callable[[], int]) -> bool:
        """Return whether a file's languages are the model's. Others are refused, unless the user allows them."""
        for role, declared, ours in (("from", source, self.source_lang), ("into", target, self.target_lang)):
            if not (declared and ours) or declared == "und" or serves(ours, declared):
                continue
            if self.settings.override_languages:
                return False
            raise InputError(
                f"{self.file.name}, line {line():,}: this is to be translated {role} {declared}, but the model "
                f"translates {role} {ours}.\nUse another model, or give --override-languages to translate it anyway."
            )
        return True


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def line_end_of(text: str) -> str:
    return "\r\n" if "\r\n" in text else "\r" if "\r" in text and "\n" not in text else "\n"


class Encoding(NamedTuple):
    mark: bytes  # the byte-order mark, if the file has one
    name: str


def _marked_encoding(start: bytes) -> Encoding | None:
    """Return the encoding that a file's byte-order mark shows, if it starts with one."""
    for mark, name in MARKS:
        if not start.startswith(mark):
            continue
        if name == "utf-8-sig":
            return Encoding(mark, "utf-8")
        byte_order = "-le" if mark[0] == 0xFF else "-be"
        return Encoding(mark, name + byte_order)
    return None


def encoding_of(file: InputFile, given: str | None) -> Encoding:
    """Return the encoding in which `decode` reads a file. It is found by encoding some of the text again."""
    start = compression.head(file, compression.CHUNK_BYTES)
    if marked := _marked_encoding(start):
        return marked
    # The first text that is not ASCII shows it, unless the file is UTF-16 and has none.
    is_utf16 = b"\0" in start
    if is_utf16:
        sample = next(decode(file, given), "")[:64]
    else:
        first_non_ascii = next((text for text in decode(file, given) if not text.isascii()), "")
        sample = first_non_ascii.lstrip(_ASCII)[:64]
    names = [name for name in (given, "utf-8", "cp1252", "utf-16-le", "utf-16-be") if name]
    for name in names:
        encoded = sample.encode(name, "replace")
        if is_utf16:
            is_in_file = start.startswith(encoded)
        else:
            is_in_file = any(encoded in content for content in compression.byte_chunks(file))
        if is_in_file and encoded.decode(name) == sample:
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
    is_all_or_none: bool = False


def replacement(start: int, end: int, new: str) -> Edit:
    """Return an edit that has nothing to translate."""
    return Edit(start, end, (), lambda _: new)


def combined(text: str, start: int, end: int, edits: Iterable[Edit]) -> Edit:
    """Return one edit for a stretch of a text, given those within it in order."""
    inner = list(edits)

    def write(segments: list[Segment]) -> str:
        parts = []
        position = start
        first = 0
        for edit in inner:
            place = slice(first, first + len(edit.texts))
            own_segments = segments[place]
            parts += [text[position : edit.start], edit.write(own_segments)]
            segments[place] = own_segments
            position = edit.end
            first = place.stop
        return "".join(parts) + text[position:end]

    return Edit(start, end, [source for edit in inner for source in edit.texts], write)


def edited_plain(text: str, edits: Iterable[Edit], encoding: Encoding) -> Iterator[DocumentChunk]:
    """Do as `edited`, for a format without character references. A code page that falls short gives way to UTF-8."""
    if encoding.name.lower().startswith("utf"):
        return edited(text, edits, encoding)
    whole = combined(text, 0, len(text), edits)

    def write(segments: list[Segment]) -> bytes:
        written = whole.write(segments)
        try:
            return written.encode(encoding.name)
        except UnicodeError:
            return written.encode("utf-8", "replace")

    return iter([DocumentChunk(whole.texts, write)])


def edited(text: str, edits: Iterable[Edit], encoding: Encoding) -> Iterator[DocumentChunk]:
    """Yield a text's chunks, given its edits in order. What the encoding lacks is written as a character reference."""

    def chunk(before: str, edit: Edit) -> DocumentChunk:
        def write(segments: list[Segment]) -> bytes:
            return (before + edit.write(segments)).encode(encoding.name, "xmlcharrefreplace")

        return DocumentChunk(edit.texts, write, edit.is_all_or_none)

    yield fixed(encoding.mark)
    position = 0
    for edit in edits:
        yield chunk(text[position : edit.start], edit)
        position = edit.end
    yield fixed(text[position:].encode(encoding.name))
