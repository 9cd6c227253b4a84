"""The lexicon that a translation model has for the words of some documents."""

from collections import Counter
from collections.abc import Iterable

from foldwise.beads.lexicon import Lexicon, listed_lexicon
from foldwise.beads.words import words_of
from foldwise.translation.model.model import Model
from foldwise.translation.segments.translator import TextTranslator

MOST_WORDS = 30_000
TRANSLATIONS = 3  # of each word
POP_LIMIT = 20


def dictionary_of(model: Model, sentences: Iterable[str]) -> Lexicon:
    """Let the model translate the commonest words, each alone. That serves whatever subwords or compounds it has."""
    counts = Counter(word for sentence in sentences for word in words_of(sentence) if word[0].isalpha())
    words = [word for word, _ in counts.most_common(MOST_WORDS)]
    if model.text.tokenizer == "none":  # such a model does not change case by itself
        words = list(dict.fromkeys([*words, *map(str.lower, words)]))
    nbest_lists = TextTranslator(model).nbest(words, TRANSLATIONS, pop_limit=POP_LIMIT)
    entries = [
        (word, translation.text)
        for word, translations in zip(words, nbest_lists, strict=True)
        for translation in translations
        if translation.text.casefold() != word.casefold()  # an unknown word is copied
    ]
    return listed_lexicon(entries)
