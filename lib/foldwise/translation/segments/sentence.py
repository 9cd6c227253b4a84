"""A sentence as the search will see it, with all that is needed to turn the result into text."""

import bisect
import itertools
from dataclasses import dataclass, field

import regex

from foldwise.text.casing import lower
from foldwise.text.markup import CLOSE, CODE, KEY, OPEN, POINT, Encoded, Place, plain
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
_NUMBER = regex.compile(rf"[-+−]?{NUMBER}")
_UNNUMBERED = regex.compile(rf"(?!%\d+\$|%\(){PRINTF.pattern}|\{{(?:[:!][^{{}}]*)?\}}")
_EDGE = regex.compile(rf"(?:{CODE}| )*")
_WORD = regex.compile(r"[\w\xad]+")


def ending_of(token: str) -> str | None:
    if token == "...":
        return "…"
    return next((own for own, ways in reversed(ENDINGS.items()) if token in ways), None) if len(token) == 1 else None


@dataclass
class Sentence:
    encoded: Encoded  # the whole text that it is from
    part: str  # its own part of that
    plain: str  # without its markup
    tokens: list[str]
    spaced: list[bool]
    places: list[Place]  # of its marks, with offsets that count tokens
    shouting: bool = False  # whether it is all in capitals
    pairs: list[Span] = field(default_factory=list)  # of brackets and quotes, in tokens
    fixed: set[int] = field(default_factory=set)  # the tokens that come out as they went in
    words: list[str] = field(default_factory=list)  # for the search
    spans: list[Span] = field(default_factory=list)  # per word, the tokens that it comes from
    terms: dict[int, Term] = field(default_factory=dict)  # by word
    rules: list[int] = field(default_factory=list)

    @property
    def written(self) -> str:
        return self.encoded.restored(self.part)

    @property
    def copied(self) -> str:
        """Its translation, if it has no words."""
        return self.written if self.part.strip() else ""

    def within_marks(self) -> tuple[str, ...]:
        """The tags before it, itself, and the tags after it."""
        start = _EDGE.match(self.part).end()
        if any(self.encoded.marks[place.number].kind == KEY for place in self.places):
            return "", self.written, ""
        end = max(start, len(self.part) - _EDGE.match(self.part[::-1]).end())
        return tuple(map(self.encoded.restored, (self.part[:start], self.part[start:end], self.part[end:])))

    def original(self, token: int) -> str:
        """Before its accents were composed and its soft hyphens taken out."""
        text = self.tokens[token].replace(BLANK, " ")
        if text in self.plain:
            return text
        return next((word.strip("\xad") for word in _WORD.findall(self.plain) if normalise(word) == text), text)


def _in_tokens(places: list[Place], text: str, tokens: list[str], encoded: Encoded, natural: bool) -> list[Place]:
    """A mark inside a word moves to its start, or if it closes something, to its end."""
    sizes = list(itertools.accumulate((len(token) - token.count(BLANK) for token in tokens), initial=0))
    found, done, count = [], 0, 0
    for place in places:
        piece, done = text[done : place.offset], place.offset
        count += len(normalise(piece).replace(" ", "").replace(BLANK, "") if natural else piece.replace(" ", ""))
        closes = encoded.marks[place.number].kind in (CLOSE, POINT)
        at = bisect.bisect_left(sizes, count) if closes else bisect.bisect_right(sizes, count) - 1
        found.append(place._replace(offset=min(at, len(tokens))))
    return found


def _is_shouting(tokens: list[str], codec: Codec) -> bool:
    """One short word in capitals is more likely an acronym than a heading."""
    cased = [token for token in tokens if token.lower() != token.upper() and not is_kept(token)]
    if not cased or not all(token.isupper() for token in cased):
        return False
    known = [
        token for token in cased if len(token) > 1 and codec.knows_in_any_case(lower(token, codec.rules.source_lang))
    ]
    return 2 * len(known) >= len(cased) and (len(known) > 1 or len(known[0]) > 4)


def _forms(sentence: Sentence, codec: Codec) -> list[str]:
    """Each token in its usual case. What the model knows too little of gets a stand-in that it knows well."""
    tokens = sentence.tokens
    forms = codec.cased([lower(own, codec.rules.source_lang) for own in tokens] if sentence.shouting else tokens)
    for at, token in enumerate(tokens):
        if not token.isalpha() and ((kept := is_kept(token)) or _NUMBER.fullmatch(token)):
            forms[at] = codec.stand_in(token, is_number=not kept)
            sentence.fixed.update([at] if kept or forms[at] != token else [])
        elif token == "#" and has_plurals(sentence.encoded.text):
            forms[at] = codec.stand_in("%d", is_number=True)
            sentence.fixed.add(at)
        elif sentence.shouting and not codec.knows_in_any_case(forms[at]):
            forms[at] = token
    for at in itertools.chain.from_iterable(sentence.pairs):
        forms[at] = codec.usual_quote(forms[at], opens=any(at == low for low, _ in sentence.pairs))
    return forms


def _add_words(sentence: Sentence, forms: list[str], terms: list[Term], codec: Codec) -> None:
    done = 0
    for term in [*terms, None]:
        for word, low, high in codec.words_with_spans(forms[done : term.start if term else None]):
            sentence.words.append(word)
            sentence.spans.append((done + low, done + high))
        if term:
            sentence.terms[len(sentence.words)] = term
            sentence.words.append(TERM + TERM.join(term.translations))
            sentence.spans.append((term.start, done := term.end))


def _rules(sentence: Sentence) -> list[int]:
    starts, marks = [low for low, _ in sentence.spans], sentence.encoded.marks
    offsets = {place.number: bisect.bisect_left(starts, place.offset) for place in sentence.places}
    zones, walls = [], []
    for number, offset in offsets.items():
        if marks[number].kind == OPEN and marks[number].partner in offsets:
            zones.append((offset, offsets[marks[number].partner]))
        elif marks[number].kind != KEY and marks[number].partner not in offsets:
            walls.append(offset)

    def word_of(token: int) -> int:
        return bisect.bisect_right(starts, token) - 1

    walls += [len(starts) - 1] * bool(ending_of(sentence.tokens[-1]))
    in_order = [word_of(at) for at in sorted(sentence.fixed) if _UNNUMBERED.search(sentence.tokens[at])]
    return rules_of(
        len(starts), zones, [(word_of(low), word_of(high)) for low, high in sentence.pairs], walls, in_order
    )


def sentence_of(part: str, encoded: Encoded, codec: Codec, glossary: Glossary, has_markup: bool) -> Sentence:
    """`part` is a sentence of the encoded text. One with nothing to translate gets no words."""
    natural = codec.rules.tokenizer != "none"
    text, places = plain(part, encoded) if has_markup else (part, [])
    tokens, spaced = spaced_tokens(text, codec.rules.tokenizer, codec.rules.source_lang) if text.strip() else ([], [])
    places = _in_tokens(places, text, tokens, encoded, natural)
    sentence, forms = Sentence(encoded, part, text, tokens, spaced, places), tokens
    if natural and not any(any(map(str.isalpha, token)) and not is_kept(token) for token in tokens):
        return sentence
    if natural:
        sentence.shouting, sentence.pairs = _is_shouting(tokens, codec), paired_punctuation(tokens, spaced)
        forms = _forms(sentence, codec)
    _add_words(sentence, forms, glossary.find(tokens, sentence.shouting), codec)
    if has_markup and tokens and len(places) + len(sentence.pairs) < 200:
        sentence.rules = _rules(sentence)
    return sentence
