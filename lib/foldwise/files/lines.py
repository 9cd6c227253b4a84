"""Text files as lines. Only LF and CRLF end a line, and CR does in a file that has no LF."""

import itertools
from collections.abc import Iterable, Iterator

from foldwise.errors import InputError
from foldwise.files.encodings import decode
from foldwise.storage.paths import InputFile

MAX_LINE = 1_000_000  # characters


def too_long(file: InputFile, line: int) -> InputError:
    return InputError(
        f"{file.name}, line {line:,}: this is longer than the limit of {MAX_LINE:,} characters.\n"
        "Split the text into sentences, one per line."
    )


def _read_first_line(chunks: Iterator[str]) -> str:
    """Join chunks until they go beyond the first LF, or are too long for one line."""
    start = ""
    while "\n" not in start[:-1] and len(start) <= MAX_LINE + 2:
        chunk = next(chunks, None)
        if chunk is None:
            break
        start += chunk
    return start


def _split_lines(text: str, line_end: str) -> tuple[list[str], str]:
    """Return the whole lines of some text, and the rest, which the next chunk continues."""
    if "\r" in text:
        text = text.replace("\r\r\n", line_end).replace("\r\n", line_end)
    if line_end == "\r":  # a later LF ends a line too, but may be the second half of a CRLF
        *lines, rest = text.removesuffix("\r").replace("\n", line_end).split(line_end)
        if text.endswith("\r"):
            rest += "\r"
    else:
        *lines, rest = text.split(line_end)
    if "\ufeff" in text:  # files joined end to end keep their byte-order marks
        lines = [line.removeprefix("\ufeff") for line in lines]
    return lines, rest


def line_batches(file: InputFile, encoding: str | None = None) -> Iterator[list[str]]:
    """Yield a file's lines without their ends, about a megabyte at a time."""
    chunks = decode(file, encoding)
    start = _read_first_line(chunks)
    line_end = "\r" if "\r" in start and "\n" not in start else "\n"
    rest = ""
    lines_before = 0
    for chunk in itertools.chain([start], chunks):
        lines, rest = _split_lines(rest + chunk, line_end)
        if max(map(len, [*lines, rest.removesuffix("\r")])) > MAX_LINE:
            numbered = enumerate([*lines, rest], lines_before + 1)
            raise too_long(file, next(number for number, line in numbered if len(line) > MAX_LINE))
        lines_before += len(lines)
        if lines:
            yield lines
    rest = rest.removeprefix("\ufeff").removesuffix("\x1a")  # DOS ended files with Ctrl-Z
    if rest:
        yield [rest.removesuffix("\r")]


def lines_of(files: Iterable[InputFile], encoding: str | None = None) -> Iterator[str]:
    """Return the lines of some files, one file after the other."""
    return itertools.chain.from_iterable(batch for file in files for batch in line_batches(file, encoding))


def batches(lines: Iterator[str], size: int, characters: int = 1 << 22) -> Iterator[list[str]]:
    """Yield lists of `size` lines, or of fewer where the lines are so long that they pass a number of characters."""
    while True:
        batch: list[str] = []
        batch_characters = 0
        while len(batch) < size and batch_characters < characters:
            more = list(itertools.islice(lines, min(size - len(batch), 64)))
            if not more:
                break
            batch += more
            batch_characters += sum(map(len, more))
        if not batch:
            return
        yield batch
