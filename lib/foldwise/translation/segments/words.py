"""From the phrases that the search chose to whole words, each with the source tokens that it stands for."""

from dataclasses import dataclass
from typing import NamedTuple

from foldwise.text.casing import capitalised, upper
from foldwise.text.subwords import CONTINUES, is_cuttable
from foldwise.text.tokenizer import VERBATIM
from foldwise.text.verbatim import is_kept
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.sentence import Sentence


class Step(NamedTuple):
    start: int  # in the sentence's words
    end: int
    words: list[str]
    links: list[int]  # per target word, a bit for each source word of the phrase


@dataclass
class Word:
    text: str
    sources: list[int]  # tokens
    copy_of: int | None = None  # the token that it repeats
    is_fixed: bool = False  # whether its case and spelling must not change
    step: int = -1  # the phrase that it begins in


def _put_back(sentence: Sentence, step: Step, words: list[Word]) -> None:
    """Replace the stand-ins within one phrase, in their order."""
    for at in range(step.start, step.end):
        token, form = sentence.spans[at][0], sentence.words[at]
        if token not in sentence.fixed:
            continue
        free = [word for word in words if not word.is_fixed and form in word.text]
        if word := next((own for own in free if own.text == form), free[0] if free else None):
            word.text, word.sources = word.text.replace(form, sentence.original(token), 1), [token]
            word.copy_of, word.is_fixed = token, True


def _of_step(sentence: Sentence, step: Step, codec: Codec) -> list[Word]:
    if step.end - step.start == 1 and (term := sentence.terms.get(step.start)):
        text = next(own for own in term.translations if (codec.target_words(own) or [own]) == step.words)
        is_itself = "".join(text.split()) == "".join(sentence.tokens[term.start : term.end])
        return [Word(text, list(range(term.start, term.end)), None, is_itself)]
    spans = sentence.spans[step.start : step.end]
    words = [
        Word(word, [token for bit, span in enumerate(spans) if mask >> bit & 1 for token in range(*span)])
        for word, mask in zip(step.words, step.links, strict=True)
    ]
    if sentence.fixed:
        _put_back(sentence, step, words)
    return words


def _is_stray(word: Word, sentence: Sentence, codec: Codec) -> bool:
    """Whether it is a piece of a source word, which was passed through for want of a translation."""
    if word.is_fixed or word.text.startswith(CONTINUES) or codec.target_count(word.text):
        return word.text.startswith(CONTINUES)
    lower = [token.lower() for token in sentence.tokens]
    return word.text.lower() not in lower and any(token.startswith(word.text.lower()) for token in lower)


def _whole(pieces: list[Word]) -> list[Word]:
    """As `subwords.whole_words`."""
    words: list[Word] = []
    is_open = False
    for piece in pieces:
        if piece.text.startswith(CONTINUES) and is_open:
            words[-1].text, words[-1].sources = words[-1].text + piece.text[1:], words[-1].sources + piece.sources
        else:
            piece.text = piece.text.removeprefix(CONTINUES)
            words.append(piece)
            is_open = is_cuttable(piece.text) and not piece.is_fixed
    return words


def words_of(sentence: Sentence, steps: list[Step], codec: Codec) -> list[Word]:
    words = []
    for number, step in enumerate(steps):
        for word in _of_step(sentence, step, codec):
            word.step = number
            words.append(word)
    if codec.rules.subword_sides == "source":
        words = [word for word in words if not _is_stray(word, sentence, codec)]
        return words or [Word(sentence.original(at), [at], at, True) for at in range(len(sentence.tokens))]
    return _whole(words) if codec.rules.subword_sides else words


def restore_copies(sentence: Sentence, words: list[Word], codec: Codec) -> None:
    """A word that the target language lacks was passed through, and comes out as it went in."""
    for word in words:
        for token in () if word.is_fixed else word.sources:
            if len(word.text) == len(own := sentence.tokens[token]) and word.text.lower() == own.lower():
                word.copy_of = token
                if own[0].isalpha() and not codec.target_count(word.text):
                    word.text, word.is_fixed = sentence.original(token), True


def _first_word(tokens: list[str]) -> int | None:
    return next((at for at, token in enumerate(tokens) if token[0].isalnum() or is_kept(token)), None)


def restore_case(sentence: Sentence, words: list[Word], codec: Codec) -> None:
    """Capitals stay on a heading and on a stressed word. The first word gets one, unless the source's has none."""
    language, tokens = codec.rules.target_lang, sentence.tokens
    stressed = {at for at, token in enumerate(tokens) if token.isupper() and codec.is_stressed(token)}
    for word in words if stressed or sentence.shouting else ():
        if not word.is_fixed and (sentence.shouting or (word.sources and stressed.issuperset(word.sources))):
            word.text = upper(word.text, language)
    start, first = _first_word(tokens), _first_word([word.text for word in words])
    if start in sentence.fixed and first is not None and words[first].copy_of == start:
        is_wrapped = tokens[start + 1 :] and not sentence.spaced[start + 1] and tokens[start + 1].istitle()
        first += bool(is_wrapped and words[first + 1 :])  # a placeholder may stand for a tag
    if first is None or not codec.rules.capitalises or words[first].is_fixed:
        return
    if start is not None and tokens[start].islower() and start not in sentence.fixed:
        return
    text = words[first].text
    if text[0].isalpha() and text.split(" ")[0].islower() and not VERBATIM.fullmatch(text):
        words[first].text = capitalised(text, language)
