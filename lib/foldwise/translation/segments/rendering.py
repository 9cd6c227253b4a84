"""Writing a sentence's translation, with its marks placed through the word links (Hanneman and Dinu 2020)."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import regex

from foldwise.text.markup import CLOSE, KEY, OPEN, Place
from foldwise.text.verbatim import UNSPACED
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.punctuation import match_ending, match_quotes, spaces_of
from foldwise.translation.segments.sentence import PreparedSentence, ending_of
from foldwise.translation.segments.words import AppliedPhrase, Word, restore_case, restore_copies, words_of

_NO_KEYS = regex.compile(rf"[{UNSPACED}\p{{Hangul}}]")  # scripts whose menus put a Latin key in brackets
_LETTER = regex.compile(r"[\p{L}\p{N}]")


class _Node(NamedTuple):
    """A pair of tags with what it holds, or a lone mark."""

    opening: Place
    closing: Place | None
    children: list["_Node"]


def _tree(sentence: PreparedSentence) -> list[_Node]:
    """Return the sentence's outermost marks, but for its menu key."""
    place_of = {place.number: place for place in sentence.places}
    levels: list[list[_Node]] = [[]]
    for place in sentence.places:
        mark = sentence.mark_at(place)
        if mark.kind == CLOSE and mark.partner in place_of:
            levels.pop()
        elif mark.kind != KEY:
            node = _Node(place, place_of.get(mark.partner), [])
            levels[-1].append(node)
            if node.closing is not None:
                levels.append(node.children)
    return levels[0]


def _gap_for(offset: int, source_length: int, words: list[Word]) -> int:
    """Return where a lone mark goes: the first gap that the fewest linked words are on the wrong side of."""
    if offset == 0:
        return 0
    if offset >= source_length:
        return len(words)
    misplaced = 0  # against the gap before the first word
    fewest = 0
    best_gap = 0
    for gap, word in enumerate(words, 1):
        if word.sources:
            misplaced += 1 if min(word.sources) >= offset else -1
        if misplaced < fewest:
            fewest = misplaced
            best_gap = gap
    return best_gap


def _span_for(node: _Node, source_length: int, words: list[Word]) -> tuple[int, int]:
    """Return the run of target words that translates what a node holds."""
    low = node.opening.offset
    high = (node.closing or node.opening).offset
    inside = [position for position, word in enumerate(words) if any(low <= token < high for token in word.sources)]
    if not inside:
        if low == 0 and high == source_length:
            return 0, len(words)
        gap = _gap_for(low, source_length, words)
        takes_unlinked_word = low < high and gap < len(words) and not words[gap].sources
        return gap, gap + 1 if takes_unlinked_word else gap
    start = inside[0]
    end = inside[-1] + 1
    # At an edge of the sentence, words that come from nowhere belong to the pair that reaches it.
    if low == 0 and not any(word.sources for word in words[:start]):
        start = 0
    if high == source_length and not any(word.sources for word in words[end:]):
        end = len(words)
    return start, end


def _place(
    nodes: list[_Node], bounds: tuple[int, int], source_length: int, words: list[Word], gaps: dict[int, list[Place]]
) -> None:
    """Add marks to `gaps`. Pairs may change places, but never overlap, leave their parent or pass a lone mark."""
    ranked = []
    section = 0  # a lone mark is a section by itself, and so are the pairs between two such marks
    for node in nodes:
        span = _span_for(node, source_length, words)
        if node.closing is None:
            ranked.append(((section + 1, span), node))
            section += 2
        else:
            ranked.append(((section, span), node))
    position, limit = bounds
    for (_, (start, end)), node in sorted(ranked, key=lambda entry: entry[0]):
        start = min(max(start, position), limit)
        position = min(max(end, start), limit)
        gaps[start].append(node.opening)
        if node.closing:
            _place(node.children, (start, position), source_length, words, gaps)
            gaps[position].append(node.closing)


def _space_slots(sentence: PreparedSentence, places: list[Place], wants_space: bool, is_inner: bool) -> list[int]:
    """Return which of a gap's marks get a space before them. One past the last stands for a space after all.

    The space goes where the source had it, and else outside the pairs.
    """
    marks = [sentence.mark_at(place) for place in places]
    slots = [slot for slot, place in enumerate(places) if place.space_before]
    if places[-1].space_after:
        slots.append(len(places))
    are_paired = all(mark.kind in (OPEN, CLOSE) for mark in marks)
    if are_paired and is_inner:
        if not wants_space:
            return []
        first_opening = next((slot for slot, mark in enumerate(marks) if mark.kind == OPEN), len(marks))
        return slots[:1] or [first_opening]
    if are_paired:
        was_at_edge = [place.offset in (0, len(sentence.tokens)) for place in places]
        return [slot for slot in slots if was_at_edge[min(slot, len(places) - 1)]]
    parts_words = any(mark.text[0] == "<" or mark.text.isspace() for mark in marks)
    if is_inner and wants_space and not slots and not parts_words:
        return [0]
    return slots


def _gap(sentence: PreparedSentence, places: list[Place], wants_space: bool, is_inner: bool) -> str:
    """Write the marks and spaces between two words, or if not `is_inner`, at an end of the sentence."""
    slots = _space_slots(sentence, places, wants_space, is_inner)
    texts = [sentence.mark_at(place).text for place in places]
    return "".join(" " + text if slot in slots else text for slot, text in enumerate([*texts, ""]))


def _add_key(sentence: PreparedSentence, place: Place, words: list[Word]) -> None:
    """Put a menu key's sign before the translation of the word that had it, or the key in brackets at the end."""
    sign = sentence.mark_at(place).text.strip("(（")[0]
    if any(_NO_KEYS.search(word.text) for word in words):
        letter = regex.search(rf"(?<={regex.escape(sign)})\w", sentence.written)
        key = letter[0].upper() if letter else ""
        last_word = len(words) - 2 if ending_of(words[-1].text) else len(words) - 1
        words[last_word].text += f"({sign}{key})"
        return

    def suitability(word: Word) -> tuple[bool, bool, bool]:
        return word.copy_of not in sentence.fixed, word.text[0].isalpha(), place.offset in word.sources

    with_letters = [word for word in words if _LETTER.search(word.text)]
    word = max(with_letters or words, key=suitability)
    letter = _LETTER.search(word.text)
    position = letter.start() if letter else 0
    word.text = word.text[:position] + sign + word.text[position:]


def write_out(sentence: PreparedSentence, phrases: Sequence[AppliedPhrase], codec: Codec) -> str:
    """Return the text of a translation, with the sentence's punctuation, case, spacing and markup."""
    words = words_of(sentence, phrases, codec)
    if codec.rules.tokenizer != "none" and words:
        match_quotes(sentence, words, codec)
        match_ending(sentence, words, codec)
        restore_copies(sentence, words, codec)
        spaces = spaces_of(sentence, words, codec)
        restore_case(sentence, words, codec)
    else:
        spaces = [position > 0 for position in range(len(words))]
    gaps: dict[int, list[Place]] = defaultdict(list)  # the marks before each word, and after the last
    _place(_tree(sentence), (0, len(words)), len(sentence.tokens), words, gaps)
    for place in sentence.places:
        if words and sentence.mark_at(place).kind == KEY:
            _add_key(sentence, place, words)
    written = []
    for position, (word, has_space) in enumerate(zip(words, spaces, strict=True)):
        if position in gaps:
            written.append(_gap(sentence, gaps[position], has_space, is_inner=position > 0))
        elif has_space:
            written.append(" ")
        written.append(word.text)
    if len(words) in gaps:
        written.append(_gap(sentence, gaps[len(words)], wants_space=False, is_inner=False))
    return "".join(written)
