"""Writing a sentence's translation, with its marks placed through the word links (Hanneman and Dinu 2020)."""

from collections import defaultdict
from typing import NamedTuple

import regex

from foldwise.text.markup import CLOSE, KEY, OPEN, Place
from foldwise.text.verbatim import UNSPACED
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.punctuation import match_ending, match_quotes, spaces_of
from foldwise.translation.segments.sentence import Sentence, ending_of
from foldwise.translation.segments.words import Step, Word, restore_case, restore_copies, words_of

_NO_KEYS = regex.compile(rf"[{UNSPACED}\p{{Hangul}}]")  # scripts whose menus put a Latin key in brackets
_LETTER = regex.compile(r"[\p{L}\p{N}]")


class _Node(NamedTuple):
    """A pair of tags with what it holds, or a mark on its own."""

    opening: Place
    closing: Place | None
    children: list["_Node"]


def _tree(sentence: Sentence) -> list[_Node]:
    marks, here = sentence.encoded.marks, {place.number: place for place in sentence.places}
    levels: list[list[_Node]] = [[]]
    for place in sentence.places:
        mark = marks[place.number]
        if mark.kind == CLOSE and mark.partner in here:
            levels.pop()
        elif mark.kind != KEY:
            levels[-1].append(node := _Node(place, here.get(mark.partner), []))
            levels += [node.children] * (node.closing is not None)
    return levels[0]


def _gap_for(offset: int, size: int, words: list[Word]) -> int:
    """Where a mark on its own goes: the gap that the fewest linked words are on the wrong side of."""
    if not 0 < offset < size:
        return len(words) if offset else 0
    wrong, best = 0, (0, 0)
    for at, word in enumerate(words, 1):
        wrong += (1 if min(word.sources) >= offset else -1) if word.sources else 0
        best = min(best, (wrong, at))
    return best[1]


def _span_for(node: _Node, size: int, words: list[Word]) -> tuple[int, int]:
    low, high = node.opening.offset, (node.closing or node.opening).offset
    inside = [at for at, word in enumerate(words) if any(low <= token < high for token in word.sources)]
    if not inside:
        gap = _gap_for(low, size, words)
        unlinked = low < high and gap < len(words) and not words[gap].sources
        return (0, len(words)) if (low, high) == (0, size) else (gap, gap + unlinked)
    # At an edge of the sentence, words that come from nowhere belong to the pair that reaches it.
    start = 0 if low == 0 and not any(word.sources for word in words[: inside[0]]) else inside[0]
    end = len(words) if high == size and not any(word.sources for word in words[inside[-1] + 1 :]) else inside[-1] + 1
    return start, end


def _place(
    nodes: list[_Node], bounds: tuple[int, int], size: int, words: list[Word], gaps: dict[int, list[Place]]
) -> None:
    """Pairs may change places, but never overlap, leave their parent or pass a mark that is on its own."""
    ranked, section, (at, high) = [], 0, bounds
    for node in nodes:
        section += node.closing is None
        ranked.append((section, _span_for(node, size, words), node))
        section += node.closing is None
    for _, (start, end), node in sorted(ranked, key=lambda own: own[:2]):
        start = min(max(start, at), high)
        at = min(max(end, start), high)
        gaps[start].append(node.opening)
        if node.closing:
            _place(node.children, (start, at), size, words, gaps)
            gaps[at].append(node.closing)


def _gap(sentence: Sentence, places: list[Place], space: bool, inner: bool) -> str:
    """The marks between two words. The space goes where the source had it, and else outside the pairs."""
    marks = [sentence.encoded.marks[place.number] for place in places]
    texts = [mark.text for mark in marks]
    slots = [at for at, place in enumerate(places) if place.space_before] + [len(places)] * places[-1].space_after
    if all(mark.kind in (OPEN, CLOSE) for mark in marks) and inner:
        slots = (slots or [next((at for at, mark in enumerate(marks) if mark.kind == OPEN), len(marks))])[:1] * space
    elif inner and not slots and space and not any(text[0] == "<" or text.isspace() for text in texts):
        slots = [0]
    elif not inner and all(mark.kind in (OPEN, CLOSE) for mark in marks):
        at_edge = [place.offset in (0, len(sentence.tokens)) for place in places]
        slots = [slot for slot in slots if at_edge[min(slot, len(places) - 1)]]
    return "".join(" " * (at in slots) + text for at, text in enumerate([*texts, ""]))


def _add_key(sentence: Sentence, place: Place, words: list[Word]) -> None:
    """Before the translation of the word that had the key."""
    written = sentence.encoded.marks[place.number].text
    sign = written.strip("(（")[0]
    if any(_NO_KEYS.search(word.text) for word in words):
        letter = regex.search(rf"(?<={regex.escape(sign)})\w", sentence.written)
        at = len(words) - bool(ending_of(words[-1].text))
        words[at - 1].text += f"({sign}{letter[0].upper() if letter else ''})"
        return
    able = [word for word in words if _LETTER.search(word.text)] or words
    word = max(
        able, key=lambda own: (own.copy_of not in sentence.fixed, own.text[0].isalpha(), place.offset in own.sources)
    )
    at = found.start() if (found := _LETTER.search(word.text)) else 0
    word.text = word.text[:at] + sign + word.text[at:]


def render(sentence: Sentence, steps: list[Step], codec: Codec) -> str:
    words, natural = words_of(sentence, steps, codec), codec.rules.tokenizer != "none"
    if natural and words:
        match_quotes(sentence, words, codec)
        match_ending(sentence, words, codec)
        restore_copies(sentence, words, codec)
        spaces = spaces_of(sentence, words, codec)
        restore_case(sentence, words, codec)
    else:
        spaces = [at > 0 for at in range(len(words))]
    gaps: dict[int, list[Place]] = defaultdict(list)
    _place(_tree(sentence), (0, len(words)), len(sentence.tokens), words, gaps)
    for place in sentence.places:
        if words and sentence.encoded.marks[place.number].kind == KEY:
            _add_key(sentence, place, words)
    pieces = []
    for at, (text, space) in enumerate(zip([*(word.text for word in words), ""], [*spaces, False], strict=True)):
        pieces += [_gap(sentence, gaps[at], space, 0 < at < len(words)) if at in gaps else " " * space, text]
    return "".join(pieces)
