"""Pairing two sides line by line, and saying where they drift apart if they cannot be paired."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.errors import InputError
from foldwise.files.lines import batches, lines_of
from foldwise.files.paths import InputFile
from foldwise.files.settings import EncodingSettings

BATCH = 8192


def names(files: Sequence[InputFile]) -> str:
    return " + ".join(file.name for file in files)


def drift(one: Array, other: Array) -> int | None:
    """The line, from 1, where the sides' lengths stop agreeing as they stand and agree better counted from the end."""
    count = min(len(one), len(other))
    if count == 0:
        return None
    a, b = np.log1p(one), np.log1p(other)
    bias = a.mean() - b.mean()
    gain = np.abs(a[:count] - b[:count] - bias) - np.abs(a[-count:] - b[-count:] - bias)
    cost = np.concatenate([[0.0], np.cumsum(gain)])
    return count - int(np.argmin(cost[::-1])) + 1


def _unequal(source: Sequence[InputFile], target: Sequence[InputFile], settings: EncodingSettings) -> InputError:
    one = np.fromiter(map(len, lines_of(source, settings.encoding_of("source"))), np.float32)
    other = np.fromiter(map(len, lines_of(target, settings.encoding_of("target"))), np.float32)
    line = drift(one, other)
    if line is None:
        advice = "One side is empty: check that it is the right file."
    elif line > min(len(one), len(other)):
        advice = f"Line lengths agree up to line {line - 1:,}, where one side ends: it may have been cut short."
    else:
        advice = f"Line lengths stop agreeing near line {line:,}: look for a lost or split line there."
    return InputError(
        f"{names(source)} has {len(one):,} lines but {names(target)} has {len(other):,}, "
        f"so they cannot be paired.\n{advice}"
    )


def file_groups(
    source: Sequence[InputFile], target: Sequence[InputFile]
) -> list[tuple[Sequence[InputFile], Sequence[InputFile]]]:
    """With as many files on each side, each must match its partner: two opposite errors then cannot cancel out."""
    if len(source) == len(target):
        return [([one], [other]) for one, other in zip(source, target, strict=True)]
    return [(source, target)]


def paired_lines(
    source: Sequence[InputFile], target: Sequence[InputFile], settings: EncodingSettings
) -> Iterator[tuple[list[str], list[str]]]:
    """Batches of equally many lines. Blank lines left over at the end of one side are ignored."""
    sources, targets = (
        lines_of(source, settings.encoding_of("source")),
        lines_of(target, settings.encoding_of("target")),
    )
    for batch in batches(sources, BATCH):
        partners = list(itertools.islice(targets, len(batch)))
        if any(line.strip() for line in batch[len(partners) :]):
            raise _unequal(source, target, settings)
        if partners:
            yield batch[: len(partners)], partners
    if any(line.strip() for line in targets):
        raise _unequal(source, target, settings)


def read_pairs(
    source: Sequence[InputFile], target: Sequence[InputFile], settings: EncodingSettings
) -> list[tuple[str, str]]:
    """A small parallel text, such as a dev set, whole."""
    found = (batch for files in file_groups(source, target) for batch in paired_lines(*files, settings))
    return [pair for sources, targets in found for pair in zip(sources, targets, strict=True)]
