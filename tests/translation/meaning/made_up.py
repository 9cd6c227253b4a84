"""A toy English, and three made-up languages that have no articles and differ in how they negate."""

import itertools
import random
from typing import NamedTuple

NEGATED_VERB = {"word": "{stem}di nak", "prefix": "ne{stem}di", "infix": "{stem}mazdi"}


class Entry(NamedTuple):
    english: str
    foreign: str


class Clause(NamedTuple):
    article: str  # or none
    noun: Entry
    verb: Entry
    thing: Entry
    is_negative: bool
    has_yet: bool = False  # "yet", which is "hala", occurs only beside a negation

    def english(self):
        words = [self.article, self.noun.english, "will", "not" * self.is_negative, self.verb.english]
        return " ".join(filter(None, [*words, self.thing.english, "yet" * self.has_yet]))

    def foreign(self, negation):
        """The verb comes last, far from the English "not"."""
        verb = (NEGATED_VERB[negation] if self.is_negative else "{stem}di").format(stem=self.verb.foreign)
        return " ".join(filter(None, [self.noun.foreign, "hala" * self.has_yet, self.thing.foreign, verb]))

    def opposite(self):
        return self._replace(is_negative=not self.is_negative)


def _spellings(consonants, seed):
    syllables = [consonant + vowel for consonant in consonants for vowel in "aeiou"]
    words = ["".join(parts) for parts in itertools.product(syllables, repeat=3)]
    return random.Random(seed).sample(words, 200)


_ENTRIES = list(map(Entry, _spellings("bcfghjpw", 1), _spellings("klmrstvz", 2)))
NOUNS = _ENTRIES[:40]
VERBS = _ENTRIES[40:80]
RARE_VERBS = _ENTRIES[80:]


def random_clause(rng, verb, is_negative):
    article = rng.choices(["the", "a", ""], [5, 2, 3])[0]
    noun, thing = rng.sample(NOUNS, 2)
    return Clause(article, noun, verb, thing, is_negative, has_yet=is_negative and rng.random() < 0.7)


def clauses(count):
    """So many with common verbs, a fifth of them negative, and then one for each rare verb."""
    rng = random.Random(3)
    verbs = rng.choices(VERBS, k=count) + RARE_VERBS
    return [random_clause(rng, verb, rng.random() < 0.2) for verb in verbs]
