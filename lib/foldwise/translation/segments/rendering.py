"""Writing a sentence's translation, with its marks placed through the word links (Hanneman and Dinu 2020)."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import regex

from foldwise.text.markup import CLOSE, KEY, OPEN, Place
from foldwise.text.verbatim import UNSPACED
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.punctuation import match_ending, match_quotes, spaces_of
from foldwise.translation.segments.rules import Span
from foldwise.translation.segments.sentence import PreparedSentence, ending_of
from foldwise.translation.segments.words import AppliedPhrase, Word, restore_case, restore_copies, words_of

_NO_KEYS = regex.compile(rf"[{UNSPACED}\p{{Hangul}}]")  # scripts whose menus put a Latin key in brackets
_LETTER = regex.compile(r"[\p{L}\p{N}]")


@dataclass
class _Node:
    """A pair of tags with what it holds, or a lone mark."""

    opening: Place
    closing: Place | None
    children: list["_Node"]
    fewest_words: int = 0  # that it must hold, so that neither it nor a pair within it is emptied


class _Translation:
    """The words that marks are placed among. Punctuation has a position too, but does not count as a word."""

    def __init__(self, sentence: PreparedSentence, phrases: Sequence[AppliedPhrase], words: list[Word]) -> None:
        self.sentence = sentence
        self.phrases = phrases
        self.words = words
        self.word_positions = [position for position, word in enumerate(words) if _LETTER.search(word.text)]

    def count(self, start: int, end: int) -> int:
        return bisect_left(self.word_positions, end) - bisect_left(self.word_positions, start)

    def gap_after(self, start: int, count: int) -> int:
        """Return the first gap that has so many words between `start` and itself, or else the last gap."""
        if not count:
            return start
        last = bisect_left(self.word_positions, start) + count - 1
        return self.word_positions[last] + 1 if last < len(self.word_positions) else len(self.words)

    def gap_before(self, end: int, count: int) -> int:
        """Return the last gap that has so many words between itself and `end`, or else the first gap."""
        if not count:
            return end
        first = bisect_left(self.word_positions, end) - count
        return self.word_positions[first] if first >= 0 else 0


def _has_words(tokens: list[str]) -> bool:
    return any(map(_LETTER.search, tokens))


def _tree(sentence: PreparedSentence) -> list[_Node]:
    """Return the sentence's outermost marks, but for its menu key."""
    place_of = {place.number: place for place in sentence.places}
    levels: list[list[_Node]] = [[]]
    for place in sentence.places:
        mark = sentence.mark_at(place)
        if mark.kind == CLOSE and mark.partner in place_of:
            levels.pop()
            pair = levels[-1][-1]
            for_children = sum(child.fewest_words for child in pair.children)
            pair.fewest_words = for_children or int(_has_words(sentence.tokens[pair.opening.offset : place.offset]))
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


def _lone_gap(place: Place, translation: _Translation) -> int:
    """Return where a lone mark goes. If its partner is in another sentence, it keeps a word on that side."""
    tokens = translation.sentence.tokens
    gap = _gap_for(place.offset, len(tokens), translation.words)
    mark = translation.sentence.mark_at(place)
    if mark.is_note and 0 < place.offset < len(tokens):
        linked = (position for position, word in enumerate(translation.words, 1) if place.offset - 1 in word.sources)
        return max(linked, default=gap)
    kind = mark.kind
    if kind == OPEN and _has_words(tokens[place.offset :]):
        return min(gap, translation.gap_before(len(translation.words), 1))
    if kind == CLOSE and _has_words(tokens[: place.offset]):
        return max(gap, translation.gap_after(0, 1))
    return gap


def _likeliest_word(low: int, high: int, translation: _Translation) -> int:
    """Return the position of the word that best stands for some tokens, to which no word is linked.

    It comes from their phrase if it can. There it is the longest of the unlinked words at their place, or the nearest.
    """
    sentence = translation.sentence
    words = translation.words
    start = end = _gap_for(low, len(sentence.tokens), words)
    while start > 0 and not words[start - 1].sources:
        start -= 1
    while end < len(words) and not words[end].sources:
        end += 1
    their_phrases = {
        number
        for number, phrase in enumerate(translation.phrases)
        if sentence.spans[phrase.start][0] < high and low < sentence.spans[phrase.end - 1][1]
    }

    def likelihood(position: int) -> tuple[bool, bool, int, int]:
        word = words[position]
        distance = max(start - position, position + 1 - end, 0)
        return word.copy_of not in sentence.fixed, word.phrase in their_phrases, -distance, len(word.text)

    return max(translation.word_positions, key=likelihood)


def _span_for(node: _Node, translation: _Translation) -> Span:
    """Return the run of target words that translates what a node holds."""
    if node.closing is None:
        gap = _lone_gap(node.opening, translation)
        return gap, gap
    words = translation.words
    source_length = len(translation.sentence.tokens)
    low = node.opening.offset
    high = node.closing.offset
    if low == 0 and high == source_length:
        return 0, len(words)
    inside = {position for position, word in enumerate(words) if any(low <= token < high for token in word.sources)}
    if node.fewest_words and translation.word_positions and inside.isdisjoint(translation.word_positions):
        inside = {_likeliest_word(low, high, translation)}
    if not inside:
        gap = _gap_for(low, source_length, words)
        takes_unlinked_word = low < high and gap < len(words) and not words[gap].sources
        return gap, gap + 1 if takes_unlinked_word else gap
    start = min(inside)
    end = max(inside) + 1
    # At an edge of the sentence, words that come from nowhere belong to the pair that reaches it.
    if low == 0 and not any(word.sources for word in words[:start]):
        start = 0
    if high == source_length and not any(word.sources for word in words[end:]):
        end = len(words)
    return start, end


def _in_target_order(nodes: list[_Node], translation: _Translation) -> list[tuple[_Node, Span]]:
    """Return the nodes with their spans. Pairs may change places, but never pass a lone mark."""
    ranked = []
    section = 0  # a lone mark is a section by itself, and so are the pairs between two such marks
    for node in nodes:
        span = _span_for(node, translation)
        if node.closing is None:
            ranked.append(((section + 1, span), node))
            section += 2
        else:
            ranked.append(((section, span), node))
    return [(node, span) for (_, span), node in sorted(ranked, key=lambda entry: entry[0])]


def _giving_way(ordered: list[tuple[_Node, Span]], translation: _Translation) -> list[tuple[_Node, Span]]:
    """Cut short each span that would swallow the next pair's."""
    shortened = []
    latest_end = len(translation.words)
    for node, (start, end) in reversed(ordered):
        shortened.append((node, (start if node.fewest_words else min(start, latest_end), min(end, latest_end))))
        if node.fewest_words:
            latest_end = translation.gap_before(end, node.fewest_words)
    return shortened[::-1]


def _fitted(span: Span, bounds: Span, fewest_words: int, translation: _Translation) -> Span:
    """Return the span within the bounds that is nearest to the given one and has so many words, if they have."""
    low, high = bounds
    start = min(max(span[0], low), high)
    end = min(max(span[1], start), high)
    if translation.count(start, end) >= fewest_words:
        return start, end
    next_word = max(translation.gap_after(start, 1) - 1, start)
    start = max(min(next_word, translation.gap_before(high, fewest_words)), low)
    return start, min(translation.gap_after(start, fewest_words), high)


def _place(nodes: list[_Node], bounds: Span, translation: _Translation, gaps: dict[int, list[Place]]) -> None:
    """Add marks to `gaps`. Pairs never overlap or leave their parent, and each leaves words for those after it."""
    position, limit = bounds
    words_owed = sum(node.fewest_words for node in nodes)
    has_enough = translation.count(position, limit) >= words_owed  # or else the text will fail its checks
    for node, span in _giving_way(_in_target_order(nodes, translation), translation):
        words_owed -= node.fewest_words
        latest_end = translation.gap_before(limit, words_owed) if has_enough else limit
        start, position = _fitted(span, (position, latest_end), node.fewest_words, translation)
        gaps[start].append(node.opening)
        if node.closing:
            _place(node.children, (start, position), translation, gaps)
            gaps[position].append(node.closing)


def _space_slots(sentence: PreparedSentence, places: list[Place], wants_space: bool, is_inner: bool) -> list[int]:
    """Return which of a gap's marks get a space before them. One past the last stands for a space after all.

    The space goes where the source had it, and else outside the pairs.
    """
    marks = [sentence.mark_at(place) for place in places]
    if all(mark.is_note for mark in marks) and not places[0].space_before and places[0].offset:
        return [len(places)] if wants_space else []
    # A mark that has come to stand first in a pair must not bring its space into it.
    within = {slot + 1 for slot, place in enumerate(places) if marks[slot].kind == OPEN and not place.space_after}
    slots = [slot for slot, place in enumerate(places) if place.space_before and slot not in within]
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
    if sentence.places:
        _place(_tree(sentence), (0, len(words)), _Translation(sentence, phrases, words), gaps)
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
    text = "".join(written)
    # A mark that has moved to an end must not bring its space along.
    if not sentence.part.startswith(" "):
        text = text.lstrip(" ")
    return text if sentence.part.endswith(" ") else text.rstrip(" ")
