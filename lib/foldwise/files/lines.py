"""Text files as lines. Only LF and CRLF end a line, and CR does in a file that has no LF."""

import itertools
from collections.abc import Iterable, Iterator

from foldwise.errors import InputError
from foldwise.files.encodings import decode
from foldwise.files.paths import InputFile

MAX_LINE = 1_000_000  # characters


def too_long(file: InputFile, line: int) -> InputError:
    return InputError(
        f"{file.name}, line {line:,}: this is longer than the limit of {MAX_LINE:,} characters.\n"
        "Split the text into sentences, one per line."
    )


def line_batches(file: InputFile, encoding: str | None = None) -> Iterator[list[str]]:
    """A file's lines without their ends, about a megabyte at a time."""
    pieces = decode(file, encoding)
    start = ""
    while "\n" not in start[:-1] and len(start) <= MAX_LINE + 2 and (piece := next(pieces, None)) is not None:
        start += piece
    end = "\r" if "\r" in start and "\n" not in start else "\n"
    rest, count = "", 0
    for piece in itertools.chain([start], pieces):
        text = rest + piece
        if "\r" in text:
            text = text.replace("\r\r\n", end).replace("\r\n", end)
        if end == "\r":  # a later LF ends a line too, but may be the second half of a CRLF
            *lines, rest = text.removesuffix("\r").replace("\n", end).split(end)
            rest += "\r" * text.endswith("\r")
        else:
            *lines, rest = text.split(end)
        if "\ufeff" in text:  # files joined end to end keep their byte-order marks
            lines = [line.removeprefix("\ufeff") for line in lines]
        if max(map(len, [*lines, rest.removesuffix("\r")])) > MAX_LINE:
            raise too_long(file, count + 1 + next(i for i, line in enumerate([*lines, rest]) if len(line) > MAX_LINE))
        count += len(lines)
        if lines:
            yield lines
    if rest := rest.removeprefix("\ufeff").removesuffix("\x1a"):  # DOS ended files with Ctrl-Z
        yield [rest.removesuffix("\r")]


def lines_of(files: Iterable[InputFile], encoding: str | None = None) -> Iterator[str]:
    """The lines of some files, one file after the other."""
    return itertools.chain.from_iterable(batch for file in files for batch in line_batches(file, encoding))


def batches(lines: Iterator[str], size: int, characters: int = 1 << 22) -> Iterator[list[str]]:
    """Lists of `size` lines, or of fewer where the lines are so long that they pass a number of characters."""
    while True:
        batch: list[str] = []
        held = 0
        while len(batch) < size and held < characters:
            more = list(itertools.islice(lines, min(size - len(batch), 64)))
            if not more:
                break
            batch += more
            held += sum(map(len, more))
        if not batch:
            return
        yield batch
