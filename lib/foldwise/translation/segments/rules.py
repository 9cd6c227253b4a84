"""The rules of order for one sentence: pairs are not left half done, and some things keep their sequence."""

import itertools
from collections.abc import Iterable, Sequence

from foldwise.text.verbatim import BRACKETS, DOUBLE_QUOTES
from foldwise.translation.decode.guidance import ZONE

Span = tuple[int, int]
_OPENERS = {closer: opener for opener, closer in BRACKETS.items()}


def paired_punctuation(tokens: Sequence[str], spaced: Sequence[bool]) -> list[Span]:
    """The places of each pair of brackets or quotes. A single quote opens if it clings to the right alone."""
    pairs: list[Span] = []
    opened: list[tuple[int, str]] = []
    for at, token in enumerate(tokens):
        if len(token) > 1 or token.isalnum():
            continue
        kind = '"' if token in DOUBLE_QUOTES else "'" if token in "'‘’‚" else _OPENERS.get(token, token)
        kinds = [own for _, own in opened]
        if kind in kinds and token not in BRACKETS and token not in "„「『" and (kind != "'" or not spaced[at]):
            depth = len(kinds) - 1 - kinds[::-1].index(kind)
            pairs.append((opened[depth][0], at))
            del opened[depth:]
        elif (
            token in BRACKETS
            or kind == '"'
            or (
                kind == "'"
                and (at == 0 or spaced[at] or tokens[at - 1] in BRACKETS)
                and not any(spaced[at + 1 : at + 2])
            )
        ):
            opened.append((at, kind))
    return pairs


def _nested(spans: Iterable[Span]) -> list[Span]:
    """Without those that cross an earlier one."""
    kept: list[Span] = []
    for low, high in spans:
        if high - low > 1 and not any(
            a < low < b < high or low < a < high < b or (a, b) == (low, high) for a, b in kept
        ):
            kept.append((low, high))
    return kept


def rules_of(size: int, zones: list[Span], pairs: list[Span], walls: Iterable[int], in_order: list[int]) -> list[int]:
    """As `guidance.py` wants them. No word moves across a wall, and the words `in_order` keep theirs."""
    zones = _nested([*zones, *(span for low, high in pairs for span in ((low, high + 1), (low + 1, high)))])
    orders = [(0, wall, wall, size) for wall in set(walls) if 0 < wall < size]
    orders += [(one, one + 1, other, other + 1) for one, other in itertools.pairwise(in_order) if one < other]
    orders += [
        own
        for low, high in pairs
        if low < high
        for own in ((low, low + 1, low + 1, high + 1), (low, high, high, high + 1))
    ]
    # What a word in a zone waits for, the whole zone waits for. Otherwise the search could enter it and be stuck.
    orders += [(low, min(high, a), a, b) for low, high, then, _ in orders for a, b in zones if low < a <= then < b]
    return [own for rule in [*((low, high, ZONE, ZONE) for low, high in zones), *orders] for own in rule]
