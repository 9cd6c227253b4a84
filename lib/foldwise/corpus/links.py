"""Word links as text: `i-j` pairs counted from 0, and GIZA++'s A3 files."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Ragged, offsets, owners
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext, no_links
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.storage.paths import InputFile
from foldwise.text.tokenizer import split_plain

A3_HEADER = "# Sentence pair"
A3_WORD = re.compile(r"(?:^| )[^ ]+ \(\{((?: \d{1,9})*) \}\)")


class LinkCheck(NamedTuple):
    """What one block found wrong with its links, and which explanations it leaves open."""

    problem: tuple[int, str] | None  # the first: (line, what is wrong)
    fit_if_swapped: bool
    fit_if_from_one: bool
    retokenised: int  # pairs in which the tokenizer cut words further
    retokenised_reached: int  # those of them with a link past the uncut words


def link_records(files: Sequence[InputFile]) -> Iterator[str]:
    """Yield one string per sentence pair: a line of links, or the last two lines of an A3 record."""
    for file in files:
        lines = lines_of([file])
        for number, line in enumerate(lines):
            if line.startswith(A3_HEADER):
                sentence = next(lines, None)
                alignment = next(lines, None)
                if sentence is None or alignment is None:
                    raise InputError(f"{file.name}, line {3 * number + 1:,}: this A3 record is cut short. Restore it.")
                yield f"{sentence}\n{alignment}"
            else:
                yield line


def _words_in_common(words: list[str], side: list[str]) -> int:
    return sum(word.lower() == side_word.lower() for word, side_word in zip(words, side, strict=True))


def _from_a3(record: str, source: str, target: str) -> str:
    """Return an A3 record's links as `i-j` text. If it does not fit its pair, return a description, which is refused.

    GIZA++ lists, for each word of one side, the positions of the other. Which is which shows in the words.
    """
    sentence, alignment = record.split("\n", 1)
    groups = A3_WORD.findall(alignment)[1:]  # the first is the empty word's
    generated = split_plain(sentence)
    source_words = source.split(" ")
    target_words = target.split(" ")
    forward = len(groups) == len(source_words) and len(generated) == len(target_words)
    backward = len(groups) == len(target_words) and len(generated) == len(source_words)
    if not (forward or backward):
        return (
            f"A3 record of {len(groups)} and {len(generated)} words, "
            f"for a pair of {len(source_words)} and {len(target_words)}"
        )
    if forward and backward:
        like_source = _words_in_common(generated, source_words)
        like_target = _words_in_common(generated, target_words)
        if like_source == like_target:
            up_to_first_word = alignment.split(" ({")[1]
            forward = not up_to_first_word.endswith(target_words[0])
        else:
            forward = like_target > like_source
    links = []
    for i, group in enumerate(groups):
        for position in group.split():
            j = int(position) - 1
            links.append(f"{i}-{j}" if forward else f"{j}-{i}")
    return " ".join(links)


def _link_text(pairs: pa.Table) -> pa.Array:
    """Return a block's `links` column, with any A3 records turned into `i-j` text."""
    text = pairs["links"].combine_chunks()
    if not pc.any(pc.match_substring(text, "\n")).as_py():
        return text
    rows = zip(text.to_pylist(), pairs["source"].to_pylist(), pairs["target"].to_pylist(), strict=True)
    converted = [_from_a3(links, source, target) if "\n" in links else links for links, source, target in rows]
    return pa.array(converted, text.type)


def _link_numbers(text: pa.Array) -> tuple[Array, Array, Array]:
    """Return, for each link in valid text, its pair, its source position and its target position."""
    numbers = pc.ascii_split_whitespace(pc.replace_substring_regex(text, "[-?p]", " "))
    present = pc.not_equal(numbers.flatten(), "")
    positions = numbers.flatten().filter(present).cast(pa.int64()).to_numpy()
    pairs = pc.list_parent_indices(numbers).filter(present).to_numpy()
    return pairs[::2], positions[::2], positions[1::2]


def parse_links(pairs: pa.Table, sizes: Sequence[Array], uncut: Sequence[Array]) -> tuple[Ragged, LinkCheck]:
    """Read a block's `links` column, given the two sides' lengths in tokens and in space-separated words."""
    text = _link_text(pairs)
    lines = pairs["line"].to_numpy()
    valid = pc.match_substring_regex(text, r"^\s*(\d{1,9}[-?p]\d{1,9}(\s+|$))*$")
    first_invalid = pc.index(valid, False).as_py()
    if first_invalid >= 0:
        cause = f"expected links such as `0-0 1-2`, but found {text[first_invalid].as_py()[:80]!r}"
        return no_links(len(lines)), LinkCheck((lines[first_invalid], cause), False, False, 0, 0)
    pair, i, j = _link_numbers(text)
    source_size = sizes[0][pair]
    target_size = sizes[1][pair]
    outside = (i >= source_size) | (j >= target_size)
    problem = None
    if outside.any():
        link = int(outside.argmax())
        cause = f"link {i[link]}-{j[link]} is outside its pair of {source_size[link]} and {target_size[link]} words"
        problem = (lines[pair[link]], cause)
    check = LinkCheck(
        problem,
        fit_if_swapped=bool(np.all((j < source_size) & (i < target_size))),
        fit_if_from_one=bool(np.all((i >= 1) & (j >= 1) & (i <= source_size) & (j <= target_size))),
        retokenised=int(np.count_nonzero((sizes[0] > uncut[0]) | (sizes[1] > uncut[1]))),
        retokenised_reached=len(np.unique(pair[(i >= uncut[0][pair]) | (j >= uncut[1][pair])])),
    )
    # With its pair above it in one number, a link is sorted into place and its duplicates are dropped.
    packed = np.unique((pair.astype(np.int64) << 32 | i << LINK_SHIFT | j)[~outside])
    return Ragged(offsets(np.bincount(packed >> 32, minlength=len(lines))), packed.astype(np.int32)), check


def raise_for_links(name: str, checks: Sequence[LinkCheck]) -> None:
    problem = min((check.problem for check in checks if check.problem), default=None)
    if problem:
        if all(check.fit_if_from_one for check in checks):
            advice = "No link uses position 0 and all fit if counted from 1: they look 1-based. Subtract 1 from each."
        elif all(check.fit_if_swapped for check in checks):
            advice = "All links fit the other way round: they look swapped. Write the source position first."
        else:
            advice = (
                "Links count tokens from 0, source first. If they count space-separated words, pass --tokenizer none."
            )
        line, cause = problem
        raise InputError(f"{name}, line {line:,}: {cause}.\n{advice}")
    if sum(check.retokenised for check in checks) >= 50 and not any(check.retokenised_reached for check in checks):
        raise InputError(
            f"the links in {name} count space-separated words, but the tokenizer cuts some of those words further.\n"
            "Pass --tokenizer none, or align the text that `foldwise prepare` writes."
        )


def format_links(links: Ragged) -> pa.Array:
    """Return each pair's links as `i-j` text."""
    source = pa.array(links.items >> LINK_SHIFT).cast(pa.string())
    target = pa.array(links.items & LINK_MASK).cast(pa.string())
    written = pc.binary_join_element_wise(source, target, "-")
    return pc.binary_join(pa.LargeListArray.from_arrays(links.first, written), " ")


def link_lines(block: Bitext) -> tuple[int, int, bytes]:
    """Return a block's first and last line numbers, and the links of the lines between, blank for a dropped pair."""
    if len(block.line) == 0:
        return 0, 0, b""
    lines = np.full(block.line[-1] - block.line[0] + 1, "", object)
    lines[block.line - block.line[0]] = format_links(block.links).to_numpy(zero_copy_only=False)
    return int(block.line[0]), int(block.line[-1]), ("\n".join(lines) + "\n").encode()


def link_positions(links: Ragged, source: Ragged, target: Ragged) -> tuple[Array, Array]:
    """Return each link's two positions in the flat arrays of the block's words."""
    pair = owners(links.first)
    source_positions = source.first[pair] + (links.items >> LINK_SHIFT)
    target_positions = target.first[pair] + (links.items & LINK_MASK)
    return source_positions, target_positions
