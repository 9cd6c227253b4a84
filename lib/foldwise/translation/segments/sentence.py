"""A sentence as the search will see it, with all that is needed to turn the result into text."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import regex

from foldwise.text.casing import lower
from foldwise.text.markup import CLOSE, CODE, KEY, OPEN, POINT, Encoded, Mark, Place, plain
from foldwise.text.sentences import has_plurals
from foldwise.text.tokenizer import normalise, spaced_tokens
from foldwise.text.verbatim import BLANK, NUMBER, PRINTF, is_kept
from foldwise.translation.decode.text import Codec
from foldwise.translation.memory.glossary import Glossary, Term
from foldwise.translation.segments.rules import Span, paired_punctuation, rules_of

TERM = "\n"  # no token has it. It starts the one word that stands for a whole term.
ENDINGS = {
    ".": ".。।॥۔։።。．",
    "?": "?？؟;",
    "!": "!！",
    ":": ":：",
    "…": "…",
    ",": ",，、،",
    ";": ";；؛",
}  # each with the ways in which languages write it
MOST_RULED_MARKS = 200  # a sentence with so many marks and pairs of brackets or quotes gets no rules of order
_FULL_WIDTH_STOPS = ("。", "！", "？")
_UNIT_SIGN = regex.compile(r"[%‰°\p{Sc}℃℉\u3380-\u33df]")  # it stays with its number
_NUMBER = regex.compile(rf"[-+−]?{NUMBER}")
_UNNUMBERED = regex.compile(rf"(?!%\d+\$|%\(){PRINTF.pattern}|\{{(?:[:!][^{{}}]*)?\}}")
_EDGE = regex.compile(rf"(?:{CODE}| )*")
_WORD = regex.compile(r"[\w\xad]+")


def ending_of(token: str) -> str | None:
    """Return the key of ENDINGS that a token writes, if any. `;` is a semicolon before it is a Greek question mark."""
    if token == "...":
        return "…"
    if len(token) == 1:
        for ending, spellings in reversed(ENDINGS.items()):
            if token in spellings:
                return ending
    return None


@dataclass
class PreparedSentence:
    encoded: Encoded  # the whole text that it is from
    part: str  # its part of that
    plain: str  # without its markup
    tokens: list[str]
    spaced: list[bool]  # per token: whether a space comes before it
    places: list[Place]  # of its marks, with offsets that count tokens
    all_caps: bool = False
    has_markup: bool = False  # whether tags and placeholders are looked for in it
    pairs: list[Span] = field(default_factory=list)  # of brackets and quotes, in tokens
    fixed: set[int] = field(default_factory=set)  # the tokens that come out as they went in
    forms: list[str] = field(default_factory=list)  # per token: its usual case, or its stand-in
    words: list[str] = field(default_factory=list)  # for the search
    spans: list[Span] = field(default_factory=list)  # per word, the tokens that it comes from
    terms: dict[int, Term] = field(default_factory=dict)  # by word
    rules: list[int] = field(default_factory=list)  # of order, for the search

    def mark_at(self, place: Place) -> Mark:
        return self.encoded.marks[place.number]

    def stand_ins(self) -> dict[str, str]:
        """Return the word that the search sees for each fixed token."""
        words = zip(self.words, self.spans, strict=True)
        return {self.tokens[token]: word for word, (token, _) in words if token in self.fixed}

    @property
    def required_terms(self) -> list[Term]:
        """Its terms that are the glossary's."""
        return [term for term in self.terms.values() if term.is_required]

    @property
    def written(self) -> str:
        return self.encoded.restored(self.part)

    @property
    def copied(self) -> str:
        """Its translation, if it has no words."""
        return self.written if self.part.strip() else ""

    def within_marks(self) -> tuple[str, str, str]:
        """Return the tags before it, itself, and the tags after it."""
        if any(self.mark_at(place).kind == KEY for place in self.places):
            return "", self.written, ""
        start = _EDGE.match(self.part).end()
        end = max(start, len(self.part) - _EDGE.match(self.part[::-1]).end())
        before, inside, after = map(self.encoded.restored, (self.part[:start], self.part[start:end], self.part[end:]))
        return before, inside, after

    def original(self, token: int) -> str:
        """Return a token as it was before its accents were composed and its soft hyphens taken out."""
        text = self.tokens[token].replace(BLANK, " ")
        if text in self.plain:
            return text
        return next((word.strip("\xad") for word in _WORD.findall(self.plain) if normalise(word) == text), text)


Part = str | PreparedSentence  # of a text: a sentence, or what stands between two and stays as it is


def sentences_in(parts: Sequence[Part]) -> list[PreparedSentence]:
    return [part for part in parts if isinstance(part, PreparedSentence)]


def _ends_full_width(text: str) -> bool:
    return text.rstrip("」』）”").endswith(_FULL_WIDTH_STOPS)


def joined(parts: Sequence[Part], translations: Sequence[str]) -> str:
    """Put a translation in each sentence's place. Sentences are parted by a space, unless their script has none."""
    written = []
    remaining = iter(translations)
    for position, part in enumerate(parts):
        previous = parts[position - 1] if 0 < position < len(parts) - 1 else None
        if isinstance(part, PreparedSentence):
            written.append(next(remaining))
        elif part in ("", " ") and isinstance(previous, PreparedSentence):
            has_ended = part == " " or _ends_full_width(previous.plain)
            needs_space = has_ended and not _ends_full_width(written[-1])
            written.append(" " if needs_space else "")
        else:
            written.append(part)
    return "".join(written)


def _in_tokens(places: list[Place], text: str, tokens: list[str], encoded: Encoded, is_raw: bool) -> list[Place]:
    """Count offsets in tokens. A mark inside a word moves to its start, or if it closes something, to its end."""
    token_lengths = (len(token) - token.count(BLANK) for token in tokens)
    boundaries = list(itertools.accumulate(token_lengths, initial=0))
    moved = []
    previous_offset = 0
    characters = 0  # before the mark, without spaces
    for place in places:
        between = text[previous_offset : place.offset]
        previous_offset = place.offset
        if is_raw:
            between = normalise(between).replace(BLANK, "")
        characters += len(between.replace(" ", ""))
        if encoded.marks[place.number].kind in (CLOSE, POINT):
            offset = bisect.bisect_left(boundaries, characters)
        else:
            offset = bisect.bisect_right(boundaries, characters) - 1
        moved.append(place._replace(offset=min(offset, len(tokens))))
    return moved


def _is_all_caps(tokens: list[str], codec: Codec) -> bool:
    """Return whether a sentence is set in capitals. One short word is more likely an acronym than a heading."""
    cased = [token for token in tokens if token.lower() != token.upper() and not is_kept(token)]
    if not cased or not all(token.isupper() for token in cased):
        return False
    known = [
        token for token in cased if len(token) > 1 and codec.knows_in_any_case(lower(token, codec.rules.source_lang))
    ]
    return 2 * len(known) >= len(cased) and (len(known) > 1 or len(known[0]) > 4)


def _forms(sentence: PreparedSentence, codec: Codec) -> list[str]:
    """Return each token in its usual case, and note which tokens are fixed.

    What the model knows too little of gets a stand-in that it knows well.
    """
    tokens = sentence.tokens
    if sentence.all_caps:
        forms = codec.cased([lower(token, codec.rules.source_lang) for token in tokens])
    else:
        forms = codec.cased(tokens)
    for position, token in enumerate(tokens):
        if is_kept(token) or (codec.is_foreign(token) and not codec.source_count(token)):
            forms[position] = codec.stand_in(token, is_number=False)
            sentence.fixed.add(position)
        elif not token.isalpha() and _NUMBER.fullmatch(token):
            forms[position] = codec.stand_in(token, is_number=True)
            if forms[position] != token:
                sentence.fixed.add(position)
        elif token == "#" and has_plurals(sentence.encoded.text):
            forms[position] = codec.stand_in("%d", is_number=True)
            sentence.fixed.add(position)
        elif sentence.all_caps and not codec.knows_in_any_case(forms[position]):
            forms[position] = token
    for opening, closing in sentence.pairs:
        forms[opening] = codec.usual_quote(forms[opening], opens=True)
        forms[closing] = codec.usual_quote(forms[closing], opens=False)
    return forms


def _set_words(sentence: PreparedSentence, terms: list[Term], codec: Codec) -> None:
    """Give a sentence its words, their spans and its rules of order. Each term becomes one word."""
    forms = sentence.forms
    sentence.words = []
    sentence.spans = []
    sentence.terms = {}

    def add_ordinary_words(start: int, end: int) -> None:
        for word, low, high in codec.words_with_spans(forms[start:end]):
            sentence.words.append(word)
            sentence.spans.append((start + low, start + high))

    position = 0
    for term in terms:
        add_ordinary_words(position, term.start)
        sentence.terms[len(sentence.words)] = term
        sentence.words.append(TERM + TERM.join(term.translations))
        sentence.spans.append((term.start, term.end))
        position = term.end
    add_ordinary_words(position, len(forms))
    if sentence.has_markup and forms and len(sentence.places) + len(sentence.pairs) < MOST_RULED_MARKS:
        sentence.rules = _rules(sentence)


def add_terms(sentence: PreparedSentence, terms: Sequence[Term], codec: Codec) -> None:
    """Give a sentence those further terms that overlap none of its own, and have no tag within them."""
    taken = {token for term in sentence.terms.values() for token in range(term.start, term.end)}
    kept = {token for token in sentence.fixed if not _is_translatable(sentence.tokens[token])}
    tags = {place.offset for place in sentence.places if sentence.mark_at(place).kind != KEY}
    free = [
        term
        for term in terms
        if (taken | kept).isdisjoint(range(term.start, term.end)) and tags.isdisjoint(range(term.start + 1, term.end))
    ]
    if free:
        _set_words(sentence, sorted([*sentence.terms.values(), *free]), codec)


def _rules(sentence: PreparedSentence) -> list[int]:
    """Return the rules of order. A pair of tags makes a zone, and a lone mark or the final punctuation a wall."""
    starts = [start for start, _ in sentence.spans]
    offsets = {place.number: bisect.bisect_left(starts, place.offset) for place in sentence.places}
    zones = []
    walls = []
    for number, offset in offsets.items():
        mark = sentence.encoded.marks[number]
        if mark.kind == OPEN and mark.partner in offsets:
            zones.append((offset, offsets[mark.partner]))
        elif mark.kind != KEY and mark.partner not in offsets and not mark.is_note:
            walls.append(offset)
    if ending_of(sentence.tokens[-1]):
        walls.append(len(starts) - 1)

    def word_of(token: int) -> int:
        return bisect.bisect_right(starts, token) - 1

    pairs = [(word_of(opening), word_of(closing)) for opening, closing in sentence.pairs]
    for token, (amount, sign) in enumerate(itertools.pairwise(sentence.tokens)):
        if _UNIT_SIGN.fullmatch(sign) and _NUMBER.fullmatch(amount):
            zones.append((word_of(token), word_of(token + 1) + 1))
    in_order = [word_of(token) for token in sorted(sentence.fixed) if _UNNUMBERED.search(sentence.tokens[token])]
    return rules_of(len(starts), zones, pairs, walls, in_order)


def _is_translatable(token: str) -> bool:
    return any(map(str.isalpha, token)) and not is_kept(token)


def _with_foreign_runs(tokens: list[str], spaced: list[bool], codec: Codec) -> tuple[list[str], list[bool]]:
    """Make one token of each run in a foreign script, so that it passes whole."""
    new_tokens: list[str] = []
    new_spaced: list[bool] = []
    for is_foreign, group in itertools.groupby(
        zip(tokens, spaced, strict=True), lambda pair: codec.is_foreign(pair[0])
    ):
        run = list(group)
        if is_foreign:
            run = [("".join(BLANK * has_space + token for token, has_space in run).lstrip(BLANK), run[0][1])]
        new_tokens += [token for token, _ in run]
        new_spaced += [has_space for _, has_space in run]
    return new_tokens, new_spaced


def sentence_of(part: str, encoded: Encoded, codec: Codec, glossary: Glossary, has_markup: bool) -> PreparedSentence:
    """Analyse `part`, which is a sentence of the encoded text. One with nothing to translate gets no words."""
    is_raw = codec.rules.tokenizer != "none"
    text, places = plain(part, encoded) if has_markup else (part, [])
    tokens, spaced = spaced_tokens(text, codec.rules.tokenizer, codec.rules.source_lang) if text.strip() else ([], [])
    if is_raw and not text.isascii():
        tokens, spaced = _with_foreign_runs(tokens, spaced, codec)
    places = _in_tokens(places, text, tokens, encoded, is_raw)
    sentence = PreparedSentence(encoded, part, text, tokens, spaced, places, has_markup=has_markup, forms=tokens)
    if is_raw:
        if not any(map(_is_translatable, tokens)):
            return sentence
        sentence.all_caps = _is_all_caps(tokens, codec)
        sentence.pairs = paired_punctuation(tokens, spaced)
        sentence.forms = _forms(sentence, codec)
    _set_words(sentence, glossary.find(tokens, sentence.all_caps), codec)
    return sentence
