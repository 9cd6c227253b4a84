"""The rules of order for one sentence: pairs are not left half done, and some things keep their sequence."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from foldwise.text.verbatim import BRACKETS, DOUBLE_QUOTES
from foldwise.translation.decode.guidance import ZONE

Span = tuple[int, int]
_Order = tuple[int, int, int, int]  # the words from the first to the second come before those of the other two
_OPENERS = {closer: opener for opener, closer in BRACKETS.items()}


def _kind_of(token: str) -> str:
    """Return what the two signs of a pair have in common: the opening bracket, or a straight quote."""
    if token in DOUBLE_QUOTES:
        return '"'
    if token in "'‘’‚":
        return "'"
    return _OPENERS.get(token, token)


def _can_open(position: int, tokens: Sequence[str], spaced: Sequence[bool]) -> bool:
    """Return whether a token can open a pair. A single quote can if it clings to the right alone."""
    kind = _kind_of(tokens[position])
    if kind != "'":
        return tokens[position] in BRACKETS or kind == '"'
    is_free_on_the_left = position == 0 or spaced[position] or tokens[position - 1] in BRACKETS
    has_space_after = position + 1 < len(spaced) and spaced[position + 1]
    return is_free_on_the_left and not has_space_after


def paired_punctuation(tokens: Sequence[str], spaced: Sequence[bool]) -> list[Span]:
    """Return the positions of each pair of brackets or quotes."""
    pairs: list[Span] = []
    opened: list[tuple[int, str]] = []  # a stack of positions and kinds
    depths_of: dict[str, list[int]] = defaultdict(list)  # within that, by kind
    for position, token in enumerate(tokens):
        if len(token) > 1 or token.isalnum():
            continue
        kind = _kind_of(token)
        depths = depths_of[kind]
        cannot_close = token in BRACKETS or token in "„「『" or (kind == "'" and spaced[position])
        if depths and not cannot_close:
            depth = depths[-1]
            pairs.append((opened[depth][0], position))
            while len(opened) > depth:
                depths_of[opened.pop()[1]].pop()
        elif _can_open(position, tokens, spaced):
            depths.append(len(opened))
            opened.append((position, kind))
    return pairs


def _cross(first: Span, second: Span) -> bool:
    (start, end), (later_start, later_end) = sorted([first, second])
    return start < later_start < end < later_end


def _nested(spans: Iterable[Span]) -> list[Span]:
    """Return the distinct spans of several words, without those that cross an earlier one."""
    kept: list[Span] = []
    for span in spans:
        start, end = span
        if end - start > 1 and span not in kept and not any(_cross(span, earlier) for earlier in kept):
            kept.append(span)
    return kept


def rules_of(size: int, zones: list[Span], pairs: list[Span], walls: Iterable[int], in_order: list[int]) -> list[int]:
    """Return the rules in rows of four, as `guidance.py` wants them.

    A zone is translated without leaving it. No word moves across a wall, and the words `in_order` keep theirs.
    """
    spans = list(zones)
    for opening, closing in pairs:
        spans.append((opening, closing + 1))  # with its two signs
        spans.append((opening + 1, closing))  # and without them
    zones = _nested(spans)

    orders: list[_Order] = [(0, wall, wall, size) for wall in set(walls) if 0 < wall < size]
    for earlier, later in itertools.pairwise(in_order):
        if earlier < later:
            orders.append((earlier, earlier + 1, later, later + 1))
    for opening, closing in pairs:
        if opening < closing:
            orders.append((opening, opening + 1, opening + 1, closing + 1))  # the opening sign comes first
            orders.append((opening, closing, closing, closing + 1))  # and the closing one last
    # What a word in a zone waits for, the whole zone waits for. Otherwise the search could enter it and be stuck.
    for low, high, then, _ in list(orders):
        for zone_start, zone_end in zones:
            if low < zone_start <= then < zone_end:
                orders.append((low, min(high, zone_start), zone_start, zone_end))

    zone_rules = [(start, end, ZONE, ZONE) for start, end in zones]
    return list(itertools.chain.from_iterable(zone_rules + orders))
