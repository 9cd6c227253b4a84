"""From the phrases that the search chose to whole words, each with the source tokens that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from foldwise.text.casing import capitalised, upper
from foldwise.text.subwords import CONTINUES, continuations_in
from foldwise.text.tokenizer import VERBATIM
from foldwise.text.verbatim import is_kept
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.sentence import PreparedSentence


class AppliedPhrase(NamedTuple):
    """A phrase pair at its place in a sentence."""

    start: int  # in the sentence's words
    end: int
    words: list[str]  # of the target
    links: list[int]  # per target word, a bit for each source word of the phrase


@dataclass
class Word:
    text: str
    sources: list[int]  # tokens
    copy_of: int | None = None  # the token that it repeats
    is_fixed: bool = False  # whether its case and spelling must not change
    phrase: int = -1  # the number of the phrase that it begins in
    is_term: bool = False  # whether it is a glossary's or a dictionary's translation


def _put_back(sentence: PreparedSentence, phrase: AppliedPhrase, words: list[Word]) -> None:
    """Replace the stand-ins within one phrase, in their order."""
    for position in range(phrase.start, phrase.end):
        token, _ = sentence.spans[position]
        if token not in sentence.fixed:
            continue
        stand_in = sentence.words[position]
        containing = [word for word in words if not word.is_fixed and stand_in in word.text]
        if not containing:
            continue
        word = next((word for word in containing if word.text == stand_in), containing[0])
        word.text = word.text.replace(stand_in, sentence.original(token), 1)
        word.sources = [token]
        word.copy_of = token
        word.is_fixed = True


def term_words(translation: str, codec: Codec) -> list[str]:
    """Return the model's words for a glossary's translation."""
    return codec.target_words(translation) or [translation]


def _words_of_phrase(sentence: PreparedSentence, phrase: AppliedPhrase, codec: Codec) -> list[Word]:
    """Return a phrase's target words. A term is one word, spelt as in the glossary."""
    if phrase.end - phrase.start == 1 and phrase.start in sentence.terms:
        term = sentence.terms[phrase.start]
        text = next(text for text in term.translations if term_words(text, codec) == phrase.words)
        is_itself = "".join(text.split()) == "".join(sentence.tokens[term.start : term.end])
        return [Word(text, list(range(term.start, term.end)), is_fixed=is_itself, is_term=True)]
    spans = sentence.spans[phrase.start : phrase.end]
    words = []
    for text, mask in zip(phrase.words, phrase.links, strict=True):
        sources: list[int] = []
        for bit, (start, end) in enumerate(spans):
            if mask >> bit & 1:
                sources += range(start, end)
        words.append(Word(text, sources))
    if sentence.fixed:
        _put_back(sentence, phrase, words)
    return words


def _is_stray(word: Word, sentence: PreparedSentence, codec: Codec) -> bool:
    """Return whether it is a subword of the source, which was passed through for want of a translation."""
    if word.text.startswith(CONTINUES):
        return True
    if word.is_fixed or word.is_term or codec.target_count(word.text):
        return False
    text = word.text.lower()
    tokens = [token.lower() for token in sentence.tokens]
    return text not in tokens and any(token.startswith(text) for token in tokens)


def _join_subwords(subwords: list[Word]) -> list[Word]:
    continues = continuations_in([subword.text for subword in subwords], [subword.is_fixed for subword in subwords])
    words: list[Word] = []
    for subword, is_continuation in zip(subwords, continues, strict=True):
        subword.text = subword.text.removeprefix(CONTINUES)
        if is_continuation:
            words[-1].text += subword.text
            words[-1].sources += subword.sources
        else:
            words.append(subword)
    return words


def words_of(sentence: PreparedSentence, phrases: Sequence[AppliedPhrase], codec: Codec) -> list[Word]:
    """Return a translation's whole words, with its stand-ins replaced."""
    words = []
    for number, phrase in enumerate(phrases):
        for word in _words_of_phrase(sentence, phrase, codec):
            word.phrase = number
            word.text = sentence.encoded.with_code(word.text)
            words.append(word)
    if codec.rules.subword_sides == "source":
        words = [word for word in words if not _is_stray(word, sentence, codec)]
        return words or [
            Word(sentence.encoded.with_code(sentence.original(token)), [token], copy_of=token, is_fixed=True)
            for token in range(len(sentence.tokens))
        ]
    return _join_subwords(words) if codec.rules.subword_sides else words


def restore_copies(sentence: PreparedSentence, words: list[Word], codec: Codec) -> None:
    """Note which words repeat a token. One that the target language lacks comes out as it went in."""
    for word in words:
        if word.is_fixed:
            continue
        for token in word.sources:
            source = sentence.tokens[token]
            if len(word.text) == len(source) and word.text.lower() == source.lower():
                word.copy_of = token
                if source[0].isalpha() and not codec.target_count(word.text):
                    word.text = sentence.original(token)
                    word.is_fixed = True


def _first_word(tokens: list[str]) -> int | None:
    """Return the position of the first token that is not punctuation."""
    return next((position for position, token in enumerate(tokens) if token[0].isalnum() or is_kept(token)), None)


def _restore_all_caps(sentence: PreparedSentence, words: list[Word], codec: Codec) -> None:
    stressed = {number for number, token in enumerate(sentence.tokens) if token.isupper() and codec.is_stressed(token)}
    if not (stressed or sentence.all_caps):
        return
    for word in words:
        is_stressed = word.sources and stressed.issuperset(word.sources)
        if not word.is_fixed and (sentence.all_caps or is_stressed):
            word.text = upper(word.text, codec.rules.target_lang)


def _capitalise_first_word(sentence: PreparedSentence, words: list[Word], codec: Codec) -> None:
    tokens = sentence.tokens
    first_token = _first_word(tokens)
    first_word = _first_word(["x" if word.is_fixed else word.text for word in words])
    if first_word is None or not codec.rules.capitalises:
        return
    if first_token in sentence.fixed:
        # A placeholder may stand for a tag. The capital then belongs to the word that it wraps.
        second = first_token + 1
        wraps_a_word = second < len(tokens) and not sentence.spaced[second] and tokens[second].istitle()
        if wraps_a_word and words[first_word].copy_of == first_token and first_word + 1 < len(words):
            first_word += 1
    elif first_token is not None and tokens[first_token].islower():
        return
    word = words[first_word]
    starts_small = word.text[0].isalpha() and word.text.split(" ")[0].islower()
    if starts_small and not word.is_fixed and not VERBATIM.fullmatch(word.text):
        word.text = capitalised(word.text, codec.rules.target_lang)


def restore_case(sentence: PreparedSentence, words: list[Word], codec: Codec) -> None:
    """Keep the capitals of a heading and of a stressed word. The first word gets one, unless the source's has none."""
    _restore_all_caps(sentence, words, codec)
    _capitalise_first_word(sentence, words, codec)
