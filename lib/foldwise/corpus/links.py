"""Word links as text: `i-j` pairs counted from 0, and GIZA++'s A3 files."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Ragged, offsets, owners
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.paths import InputFile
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
    """One string per sentence pair: a line of links, or the last two lines of an A3 record."""
    for file in files:
        lines = lines_of([file])
        for number, line in enumerate(lines):
            if line.startswith(A3_HEADER):
                record = [next(lines, None), next(lines, None)]
                if record[0] is None or record[1] is None:
                    raise InputError(f"{file.name}, line {3 * number + 1:,}: this A3 record is cut short. Restore it.")
                yield f"{record[0]}\n{record[1]}"
            else:
                yield line


def _from_a3(record: str, source: str, target: str) -> str:
    """GIZA++ lists, for each word of one side, the positions of the other. Which is which shows in the words."""
    sentence, alignment = record.split("\n", 1)
    groups = A3_WORD.findall(alignment)[1:]  # the first is the empty word's
    generated, sides = split_plain(sentence), (source.split(" "), target.split(" "))
    sizes = (len(groups), len(generated))
    forward, backward = sizes == tuple(map(len, sides)), sizes[::-1] == tuple(map(len, sides))
    if not (forward or backward):
        return f"A3 record of {sizes[0]} and {sizes[1]} words, for a pair of {len(sides[0])} and {len(sides[1])}"
    if forward and backward:
        same = [sum(a.lower() == b.lower() for a, b in zip(generated, side, strict=True)) for side in sides]
        forward = same[1] >= same[0] and not (same[1] == same[0] and alignment.split(" ({")[1].endswith(sides[1][0]))
    pairs = [(i, int(j) - 1) for i, group in enumerate(groups) for j in group.split()]
    return " ".join(f"{i}-{j}" if forward else f"{j}-{i}" for i, j in pairs)


def parse_links(pairs: pa.Table, sizes: Sequence[Array], uncut: Sequence[Array]) -> tuple[Ragged, LinkCheck]:
    """Read a block's `links` column, given the two sides' lengths in tokens and in space-separated words."""
    text, lines = pairs["links"].combine_chunks(), pairs["line"].to_numpy()
    if pc.any(pc.match_substring(text, "\n")).as_py():
        rows = zip(*(pairs[name].to_pylist() for name in ("links", "source", "target")), strict=True)
        text = pa.array([_from_a3(*row) if "\n" in row[0] else row[0] for row in rows], text.type)
    valid = pc.match_substring_regex(text, r"^\s*(\d{1,9}[-?p]\d{1,9}(\s+|$))*$")
    if (bad := pc.index(valid, False).as_py()) >= 0:
        problem = f"expected links such as `0-0 1-2`, but found {text[bad].as_py()[:80]!r}"
        return Ragged(offsets(0 * lines), np.zeros(0, np.int32)), LinkCheck((lines[bad], problem), False, False, 0, 0)
    numbers = pc.ascii_split_whitespace(pc.replace_substring_regex(text, "[-?p]", " "))
    present = pc.not_equal(numbers.flatten(), "")
    values = numbers.flatten().filter(present).cast(pa.int64()).to_numpy()
    pair, i, j = pc.list_parent_indices(numbers).filter(present).to_numpy()[::2], values[::2], values[1::2]
    source, target = sizes[0][pair], sizes[1][pair]
    outside = (i >= source) | (j >= target)
    found = None
    if outside.any():
        at = int(outside.argmax())
        found = lines[pair[at]], f"link {i[at]}-{j[at]} is outside its pair of {source[at]} and {target[at]} words"
    check = LinkCheck(
        found,
        fit_if_swapped=bool(np.all((j < source) & (i < target))),
        fit_if_from_one=bool(np.all((i >= 1) & (j >= 1) & (i <= source) & (j <= target))),
        retokenised=int(np.count_nonzero((sizes[0] > uncut[0]) | (sizes[1] > uncut[1]))),
        retokenised_reached=len(np.unique(pair[(i >= uncut[0][pair]) | (j >= uncut[1][pair])])),
    )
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
        raise InputError(f"{name}, line {problem[0]:,}: {problem[1]}.\n{advice}")
    if sum(check.retokenised for check in checks) >= 50 and not any(check.retokenised_reached for check in checks):
        raise InputError(
            f"the links in {name} count space-separated words, but the tokenizer cuts some of those words further.\n"
            "Pass --tokenizer none, or align the text that `foldwise prepare` writes."
        )


def format_links(links: Ragged) -> pa.Array:
    source, target = (pa.array(side).cast(pa.string()) for side in (links.items >> LINK_SHIFT, links.items & LINK_MASK))
    return pc.binary_join(
        pa.LargeListArray.from_arrays(links.first, pc.binary_join_element_wise(source, target, "-")), " "
    )


def link_lines(block: Bitext) -> tuple[int, int, bytes]:
    """A block's first and last line numbers, and the links of all lines between them, blank for a dropped pair."""
    if len(block.line) == 0:
        return 0, 0, b""
    lines = np.full(block.line[-1] - block.line[0] + 1, "", object)
    lines[block.line - block.line[0]] = format_links(block.links).to_numpy(zero_copy_only=False)
    return int(block.line[0]), int(block.line[-1]), ("\n".join(lines) + "\n").encode()


def link_positions(links: Ragged, source: Ragged, target: Ragged) -> tuple[Array, Array]:
    """Each link's two positions in the flat arrays of the block's words."""
    pair = owners(links.first)
    return source.first[pair] + (links.items >> LINK_SHIFT), target.first[pair] + (links.items & LINK_MASK)
