"""Office files, which are zip archives of XML. Some parts are edited, and the others copied."""

import contextlib
import copy
import io
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator

from lxml import etree

from foldwise.errors import InputError
from foldwise.formats.common.chunks import DocumentChunk, Edit, Encoding, edited
from foldwise.formats.common.xml import MAX_DEPTH
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment

MOST_PARTS = 20_000
MAX_BYTES = 1 << 30  # of all parts, unpacked
MAX_XML_BYTES = 100 << 20  # of those that are XML


def _too_large(file: InputFile, what: str) -> InputError:
    return InputError(f"{file.name} {what}, which is beyond the limit for an office file. Split the document.")


def check_size(file: InputFile, archive: zipfile.ZipFile, max_xml_bytes: int = MAX_XML_BYTES) -> None:
    """Judge by the sizes that the archive declares. A part is never read beyond that."""
    parts = archive.infolist()
    if len(parts) > MOST_PARTS:
        raise _too_large(file, f"has more than {MOST_PARTS:,} parts")
    if sum(part.file_size for part in parts) > MAX_BYTES:
        raise _too_large(file, f"unpacks to more than {MAX_BYTES >> 20:,} MB")
    if sum(part.file_size for part in parts if part.filename.endswith((".xml", ".rels"))) > max_xml_bytes:
        raise _too_large(file, f"unpacks to more than {max_xml_bytes >> 20:,} MB of XML")


@contextlib.contextmanager
def opened(file: InputFile) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(file.path) as archive:
            check_size(file, archive)
            if any(part.flag_bits & 1 or part.compress_type not in (0, 8) for part in archive.infolist()):
                raise zipfile.BadZipFile("it is encrypted, or compressed in an unusual way")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, UnicodeError, NotImplementedError, OSError) as error:
        raise InputError(
            f"{file.name} is not a whole office file ({error}).\nCopy it again, or save it without a password."
        ) from None


class _DepthCheck:
    """A target for lxml's parser that builds nothing."""

    depth = 0

    def start(self, *_: object) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ValueError(f"elements are nested more than {MAX_DEPTH} deep")

    def end(self, _: object) -> None:
        self.depth -= 1

    def close(self) -> None:
        return


def xml_part(file: InputFile, archive: zipfile.ZipFile, name: str) -> tuple[str, Encoding]:
    """Return the text of a part, which is well formed."""
    content = archive.read(name)
    encoding = Encoding(b"", "utf-8")
    for mark, codec in ((b"\xef\xbb\xbf", "utf-8"), (b"\xff\xfe", "utf-16-le"), (b"\xfe\xff", "utf-16-be")):
        if content.startswith(mark):
            encoding = Encoding(mark, codec)
    try:
        etree.fromstring(content, etree.XMLParser(target=_DepthCheck(), resolve_entities=False, no_network=True))
        return content.removeprefix(encoding.mark).decode(encoding.name), encoding
    except (etree.XMLSyntaxError, ValueError) as error:
        raise InputError(
            f"{file.name} is damaged or encrypted: its {name} is not well-formed XML ({error}).\n"
            "Open it, and save it again without a password."
        ) from None


def _rewritten(file: InputFile, new_parts: dict[str, io.BytesIO]) -> bytes:
    output = io.BytesIO()
    with opened(file) as archive, zipfile.ZipFile(output, "w") as new_archive:
        for part in archive.infolist():
            content = new_parts.get(part.filename)
            with new_archive.open(copy.copy(part), "w") as target:
                shutil.copyfileobj(io.BytesIO(content.getvalue()) if content else archive.open(part), target)
    return output.getvalue()


def edited_archive(
    file: InputFile,
    names: Iterable[str],
    edits_of: Callable[[str, str], Iterable[Edit]],
    prepared: Callable[[str], str] = str,
) -> Iterator[DocumentChunk]:
    """Yield the chunks of the named parts, given each part's edits by its name and text. The last chunk writes all.

    A part's text is `prepared` before it is edited.
    """
    new_parts: dict[str, io.BytesIO] = {}

    def into(part: io.BytesIO, chunk: DocumentChunk) -> DocumentChunk:
        def write(segments: list[Segment]) -> bytes:
            part.write(chunk.write(segments))
            return b""

        return chunk._replace(write=write)

    for name in names:
        with opened(file) as archive:
            text, encoding = xml_part(file, archive, name)
        text = prepared(text)
        new_parts[name] = io.BytesIO()
        yield from (into(new_parts[name], chunk) for chunk in edited(text, edits_of(name, text), encoding))
    yield DocumentChunk((), lambda _: _rewritten(file, new_parts))
