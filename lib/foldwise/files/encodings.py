"""Turning a file's bytes into text. An encoding is detected only where the bytes leave little doubt."""

import codecs
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.paths import InputFile
from foldwise.progress import log

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
BINARY_STARTS = (b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")
CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}")
# The accented letters of the languages that Windows-1252 serves. Other code pages, read as it, mix them up.
ALPHABETS = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "áâãàçéêíóôõúü", "àèéìíòóùúçïü", "æøåäöé", "áðéíóúýþæöø", "äöõüšž"]
NOT_WESTERN = re.compile(r"[^\W\d_\x00-\x7f]{5}|[a-z][À-ÖØ-ÞŠŽŒŸ]|[a-z][‚ƒ„†‡ˆ‰¡¢£¤¥¦§¨©¬¯±³µ¶¸¹¼½¾¿×÷][a-z]|\ufffd")


def _from_start(start: bytes) -> str | None:
    for mark, name in MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of each space, line end and Latin letter.
    even, odd = start[0:65536:2].count(0), start[1:65536:2].count(0)
    if max(even, odd) > 4 * min(even, odd):
        name = "utf-16-be" if even > odd else "utf-16-le"
        text = start[:65536].decode(name, "replace")
        if sum(map(text.count, " \t\r\n")) * 200 > len(text) or max(even, odd) > 0.7 * len(text):
            return name
    return None


def text_at_start(file: InputFile) -> str | None:
    """Enough of a file, and well enough decoded, to tell its format by. None for binary data."""
    start = compression.head(file)
    text = start.decode(_from_start(start) or "utf-8", "replace")
    return None if start.startswith(BINARY_STARTS) or "\0" in text else text


def _looks_western(data: bytes) -> bool:
    text = data.decode("cp1252", "replace")
    letters = Counter(letter for letter in re.findall(r"[^\W\d_\x00-\x7f]", text.lower()) if letter not in "ªºµ")
    high = len(data) - len(data.decode("ascii", "ignore"))
    if 20 * len(NOT_WESTERN.findall(text)) > high or high > max(8, 0.4 * len(data)):
        return False
    # A table holds two languages, so the letters may come from two alphabets. Names and loans make up the rest.
    covered = max(sum(letters[c] for c in set(a + b)) for a, b in itertools.combinations(ALPHABETS, 2))
    central = min(letters["ø"] + letters["ý"], letters["ì"] + letters["è"]) > 0.05 * letters.total()  # ř ý ě č
    return covered >= 0.9 * letters.total() - 3 and not central


def _from_content(file: InputFile, data: bytes, lines_before: int) -> str:
    """Choose between UTF-8 and Windows-1252, at the first piece that is not ASCII."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=len(data) < compression.PIECE)
    except UnicodeDecodeError as error:
        valid = len(UTF8_SEQUENCE.findall(data))
        if 10 * valid >= data.decode("utf-8", "replace").count("\ufffd"):
            return "utf-8"  # damaged or mixed: decoding will name the line
        if not _looks_western(data):
            line = lines_before + data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{file.name}, line {line:,}: this is not UTF-8, and does not read as Western European text either.\n"
                "Name its encoding with --encoding (such as cp1250, cp1251, cp1252, mac_roman, shift_jis or gb18030)."
            ) from None
        log.info(f"{file.name} is not UTF-8: reading it as Windows-1252 (Latin-1). --encoding overrides this.")
        return "cp1252"
    return "utf-8"


def _binary(file: InputFile, line: int) -> InputError:
    return InputError(
        f"{file.name}, line {line:,}: this is binary data, not text.\n"
        "Save it as text, or give a workbook, Parquet file or gettext catalog to --corpus."
    )


def decode(file: InputFile, encoding: str | None = None) -> Iterator[str]:
    """A file's text, in pieces of bounded size. A byte-order mark wins over `encoding`."""
    pieces = compression.pieces(file)
    start = next(pieces, b"")
    if start.startswith(BINARY_STARTS):
        raise _binary(file, 1)
    detected = _from_start(start)
    if detected and (encoding is None or start.startswith(tuple(mark for mark, _ in MARKS)) or "16" in encoding):
        encoding = detected
        if detected != "utf-8-sig":
            log.info(f"{file.name}: reading it as {detected.upper()}.")
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    lines = 0
    for piece in itertools.chain([start], pieces, [b""]):
        if decoder is None and b"\0" in piece:
            raise _binary(file, lines + piece.count(b"\n", 0, piece.index(0)) + 1)
        if decoder is None and not piece.isascii():
            if not piece[-1:].isascii():  # judge whole characters
                piece += next(pieces, b"")
            encoding = _from_content(file, piece, lines)
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(piece, final=not piece) if decoder else piece.decode("ascii")
        except UnicodeError as error:
            at = getattr(error, "start", 0)
            line = lines + getattr(error, "object", b"")[:at].count(b"\n") + 1
            raise InputError(
                f"{file.name}, line {line:,}: these bytes are not valid {encoding}, so the file is damaged or mixes "
                "encodings.\nRepair that line, or name the right encoding with --encoding."
            ) from None
        if "\0" in text:
            raise _binary(file, lines + text.count("\n", 0, text.index("\0")) + 1)
        if lines == 0 and len(CONTROL.findall(text, 0, 4096)) > max(4, min(len(text), 4096) // 20):
            raise _binary(file, 1)
        lines += text.count("\n")
        yield text
