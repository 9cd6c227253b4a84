"""Pairing two sides line by line, and saying where they drift apart if they cannot be paired."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.errors import InputError
from foldwise.files.lines import batches, lines_of
from foldwise.files.settings import EncodingSettings
from foldwise.storage.paths import InputFile

BATCH = 8192  # lines


def names(files: Sequence[InputFile]) -> str:
    return " + ".join(file.name for file in files)


def drift(one: Array, other: Array) -> int | None:
    """Return the line, from 1, where two sides' line lengths start to agree better when counted from the end."""
    count = min(len(one), len(other))
    if count == 0:
        return None
    source_logs = np.log1p(one)
    target_logs = np.log1p(other)
    bias = source_logs.mean() - target_logs.mean()
    mismatch_from_start = np.abs(source_logs[:count] - target_logs[:count] - bias)
    mismatch_from_end = np.abs(source_logs[-count:] - target_logs[-count:] - bias)
    # For each line, the cost of pairing the lines before it from the start, and the others from the end.
    cost = np.concatenate([[0.0], np.cumsum(mismatch_from_start - mismatch_from_end)])
    return count - int(np.argmin(cost[::-1])) + 1


def _unequal(source: Sequence[InputFile], target: Sequence[InputFile], settings: EncodingSettings) -> InputError:
    source_lengths = np.fromiter(map(len, lines_of(source, settings.encoding_of("source"))), np.float32)
    target_lengths = np.fromiter(map(len, lines_of(target, settings.encoding_of("target"))), np.float32)
    line = drift(source_lengths, target_lengths)
    if line is None:
        advice = "One side is empty: check that it is the right file."
    elif line > min(len(source_lengths), len(target_lengths)):
        advice = f"Line lengths agree up to line {line - 1:,}, where one side ends: it may have been cut short."
    else:
        advice = f"Line lengths stop agreeing near line {line:,}: look for a lost or split line there."
    return InputError(
        f"{names(source)} has {len(source_lengths):,} lines but {names(target)} has {len(target_lengths):,}, "
        f"so they cannot be paired.\n{advice}"
    )


def file_groups(
    source: Sequence[InputFile], target: Sequence[InputFile]
) -> list[tuple[Sequence[InputFile], Sequence[InputFile]]]:
    """Return the groups of files to pair with each other.

    With as many files on each side, each must match its partner: two opposite errors then cannot cancel out.
    """
    if len(source) == len(target):
        return [([source_file], [target_file]) for source_file, target_file in zip(source, target, strict=True)]
    return [(source, target)]


def paired_lines(
    source: Sequence[InputFile], target: Sequence[InputFile], settings: EncodingSettings
) -> Iterator[tuple[list[str], list[str]]]:
    """Yield batches of equally many lines. Blank lines left over at the end of one side are ignored."""
    sources = lines_of(source, settings.encoding_of("source"))
    targets = lines_of(target, settings.encoding_of("target"))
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
    """Read the whole of a small parallel text, such as a dev set."""
    pairs: list[tuple[str, str]] = []
    for source_files, target_files in file_groups(source, target):
        for source_lines, target_lines in paired_lines(source_files, target_files, settings):
            pairs.extend(zip(source_lines, target_lines, strict=True))
    return pairs
