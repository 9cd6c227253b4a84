"""Turning a file's bytes into text. An encoding is detected only where the bytes leave little doubt."""

import codecs
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.progress import log
from foldwise.storage.paths import InputFile

MARKS = [  # byte-order marks, and the encodings that they announce
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The signatures of PDF, PNG, JPEG, old Office files, Zstandard and 7-Zip.
BINARY_STARTS = (b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")
CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}")
# The accented letters of the languages that Windows-1252 serves. Other code pages, read as it, mix them up.
ALPHABETS = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "áâãàçéêíóôõúü", "àèéìíòóùúçïü", "æøåäöé", "áðéíóúýþæöø", "äöõüšž"]
# Signs of another code page: five non-ASCII letters in a row, an accented capital or a symbol within a word, or a byte
# that Windows-1252 lacks.
NOT_WESTERN = re.compile(r"[^\W\d_\x00-\x7f]{5}|[a-z][À-ÖØ-ÞŠŽŒŸ]|[a-z][‚ƒ„†‡ˆ‰¡¢£¤¥¦§¨©¬¯±³µ¶¸¹¼½¾¿×÷][a-z]|\ufffd")
UTF16_SAMPLE = 1 << 16  # the bytes that are searched for signs of UTF-16
CONTROL_SAMPLE = 4096  # the characters that are searched for control characters


def _has_only_stray_zeros(sample: bytes) -> bool:
    """Whether some bytes are sound UTF-8 text apart from a few NULs, as an export of fixed width leaves them."""
    text = sample.decode("utf-8", "replace")
    return 10 * sample.count(0) < len(sample) and "\ufffd" not in text[:-1] and not CONTROL.search(text)


def _from_start(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, if they show one."""
    for mark, name in MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of each space, line end and Latin letter.
    sample = start[:UTF16_SAMPLE]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    most_zeros = max(even_zeros, odd_zeros)
    if most_zeros > 4 * min(even_zeros, odd_zeros) and not _has_only_stray_zeros(sample):
        name = "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
        text = sample.decode(name, "replace")
        spaces = sum(map(text.count, " \t\r\n"))
        if spaces * 200 > len(text) or most_zeros > 0.7 * len(text):
            return name
    return None


def text_at_start(file: InputFile) -> str | None:
    """Return enough of a file, well enough decoded, to tell its format by. For binary data, return None."""
    start = compression.head(file)
    text = start.decode(_from_start(start) or "utf-8", "replace")
    return None if start.startswith(BINARY_STARTS) or "\0" in text else text


def _looks_western(data: bytes) -> bool:
    """Whether some bytes, read as Windows-1252, look like Western European text."""
    text = data.decode("cp1252", "replace")
    letters = Counter(letter for letter in re.findall(r"[^\W\d_\x00-\x7f]", text.lower()) if letter not in "ªºµ")
    non_ascii = len(data) - len(data.decode("ascii", "ignore"))
    if 20 * len(NOT_WESTERN.findall(text)) > non_ascii or non_ascii > max(8, 0.4 * len(data)):
        return False
    # A table holds two languages, so the letters may come from two alphabets. Names and loans make up the rest.
    alphabet_pairs = [set(first + second) for first, second in itertools.combinations(ALPHABETS, 2)]
    covered = max(sum(letters[letter] for letter in alphabet) for alphabet in alphabet_pairs)
    # These are how the Czech letters ř, ý, ě and č of Windows-1250 would read.
    is_czech = min(letters["ø"] + letters["ý"], letters["ì"] + letters["è"]) > 0.05 * letters.total()
    return covered >= 0.9 * letters.total() - 3 and not is_czech


def _from_content(file: InputFile, data: bytes, lines_before: int) -> str:
    """Choose between UTF-8 and Windows-1252, at the first chunk that is not ASCII."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=len(data) < compression.CHUNK_BYTES)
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


def _undecodable(file: InputFile, encoding: str | None, error: UnicodeError, lines_before: int) -> InputError:
    valid_bytes = getattr(error, "object", b"")[: getattr(error, "start", 0)]
    line = lines_before + valid_bytes.count(b"\n") + 1
    return InputError(
        f"{file.name}, line {line:,}: these bytes are not valid {encoding}, so the file is damaged or mixes "
        "encodings.\nRepair that line, or name the right encoding with --encoding."
    )


def _check_is_text(file: InputFile, text: str, lines_before: int) -> None:
    """Refuse a decoded chunk with a NUL in it, or the file's start if it has many control characters."""
    if "\0" in text:
        raise _binary(file, lines_before + text.count("\n", 0, text.index("\0")) + 1)
    if lines_before == 0:
        sample = text[:CONTROL_SAMPLE]
        if len(CONTROL.findall(sample)) > max(4, len(sample) // 20):
            raise _binary(file, 1)


def _initial_encoding(file: InputFile, start: bytes, given: str | None) -> str | None:
    """Choose between the given encoding and the one that the first bytes show. None leaves it to the content."""
    detected = _from_start(start)
    has_mark = any(start.startswith(mark) for mark, _ in MARKS)
    if detected and (given is None or has_mark or "16" in given):
        if detected != "utf-8-sig":
            log.info(f"{file.name}: reading it as {detected.upper()}.")
        return detected
    return given


def decode(file: InputFile, encoding: str | None = None) -> Iterator[str]:
    """Yield a file's text, in chunks of bounded size. A byte-order mark wins over `encoding`."""
    chunks = compression.byte_chunks(file)
    start = next(chunks, b"")
    if start.startswith(BINARY_STARTS):
        raise _binary(file, 1)
    encoding = _initial_encoding(file, start, encoding)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None  # none while all has been ASCII
    lines = 0
    for chunk in itertools.chain([start], chunks, [b""]):  # the empty chunk tells the decoder that the file has ended
        if decoder is None and b"\0" in chunk:
            raise _binary(file, lines + chunk.count(b"\n", 0, chunk.index(0)) + 1)
        if decoder is None and not chunk.isascii():
            if not chunk[-1:].isascii():  # judge whole characters
                chunk += next(chunks, b"")
            encoding = _from_content(file, chunk, lines)
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(chunk, final=not chunk) if decoder else chunk.decode("ascii")
        except UnicodeError as error:
            raise _undecodable(file, encoding, error, lines) from None
        _check_is_text(file, text, lines)
        lines += text.count("\n")
        yield text
