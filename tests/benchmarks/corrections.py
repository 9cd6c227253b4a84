"""Whether one correction is enough: a word is corrected, and a sentence that differs in another word must use it.

the source      Delete the selected layer     its translation     Die ausgewählte Ebene löschen
                                              the correction      Die ausgewählte Schicht löschen
the variant     Delete the current layer      must now have `Schicht`, and not `Ebene`
the control     Delete the selected table     must not have `Schicht`
"""

import random
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import polib

from foldwise import Translator
from foldwise.arrays.flat import ragged, row
from foldwise.arrays.keys import hash_rows
from foldwise.text.checks import reason_to_refuse
from foldwise.translation.phrases.table import PAIR_COUNT
from tests.benchmarks.documents import CATALOGS, localisation_model

CASES = 200
KINDS = ("unseen", "rarer", "unrelated")  # what the corrected word is to the model
FUNCTION_WORDS = 60  # so many of a language's commonest words are not content words
LEAST_COUNT = 5  # of a known word that is put into a sentence
LEAST_WORDS = 3  # of a source


class Case(NamedTuple):
    kind: str
    source: str
    correction: str
    replaced: str  # a word of the model's translation
    corrected: str  # the word that the correction has instead
    variant: str
    control: str | None  # None if the model's table does not say which source word was corrected


def _words(text):
    """Those that stand alone, and are no part of a placeholder, a path or a word with a menu key."""
    return re.findall(r"(?<!\S)[^\W\d_]+(?=[.,:;!?]*(?!\S))", text)


def _count(word, text):
    return re.findall(r"\w+", re.sub("[_~&]", "", text).casefold()).count(word.casefold())


def _with_word(text, old, new):
    if old[0].isupper():
        new = new[0].upper() + new[1:]
    return re.sub(rf"\b{old}\b", new, text)


class _Language:
    """One side of a model's vocabulary."""

    def __init__(self, words, counts):
        by_frequency = [words[number] for number in np.argsort(-counts, kind="stable") if counts[number] >= LEAST_COUNT]
        alphabetic = [word for word in by_frequency if word.isalpha()]
        self._function_words = {word.lower() for word in alphabetic[:FUNCTION_WORDS]}
        self.known = [word for word in alphabetic if self.is_content(word)]

    def is_content(self, word):
        return word.isalpha() and len(word) >= 4 and word.lower() not in self._function_words

    def content_words(self, text):
        return [word for word in _words(text) if self.is_content(word) and _count(word, text) == 1]


class _CaseMaker:
    def __init__(self, translator, seed):
        self._translator = translator
        self._model = translator._engine.model
        self._random = random.Random(seed)
        vocabulary = self._model.vocabulary
        self._source_language = _Language(vocabulary.words, vocabulary.source_counts)
        self._target_language = _Language(vocabulary.words, vocabulary.target_counts)

    def _translations(self, word):
        """Count how often the corpus translates a source word as each single word."""
        vocabulary = self._model.vocabulary
        counts = Counter()
        for form in sorted({word, word.lower()} & vocabulary.ids.keys()):
            pairs = self._model.tables[0].with_keys(hash_rows(ragged([[vocabulary.ids[form]]])))
            for number, count in enumerate(pairs.counts[:, PAIR_COUNT]):
                target = row(pairs.target, number)
                if len(target) == 1:
                    counts[vocabulary.words[target[0]].lower()] += count
        return counts

    def _origin(self, replaced, source):
        """The source word that is most often translated as this word, or None."""
        counts = {word: self._translations(word)[replaced.lower()] for word in _words(source)}
        return max((word for word in counts if counts[word]), key=counts.get, default=None)

    def _corrected_word(self, kind, replaced, origin):
        if kind == "unseen":
            return "".join(self._random.choice("bdfgklmnprstw") + self._random.choice("aeiou") for _ in range(4))
        counts = self._translations(origin) if origin else Counter()
        if kind == "unrelated":
            return self._random.choice([word for word in self._target_language.known if word.lower() not in counts])
        rarer = [word for word in counts if counts[word] < counts[replaced.lower()]]
        rarer = [word for word in rarer if self._target_language.is_content(word)]
        return self._random.choice(rarer) if rarer else None

    def _changed(self, source, word):
        return _with_word(source, word, self._random.choice(self._source_language.known).lower())

    def case(self, kind, source):
        """Return None unless the model, left to itself, repeats the replaced word in the variant's translation."""
        (translation,) = self._translator.translate([source])
        replaceable = self._target_language.content_words(translation)
        if len(_words(source)) < LEAST_WORDS or not replaceable:
            return None
        replaced = self._random.choice(replaceable)
        origin = self._origin(replaced, source)
        corrected = self._corrected_word(kind, replaced, origin)
        changeable = [word for word in self._source_language.content_words(source) if word != origin]
        if not corrected or not changeable or _count(corrected, translation):
            return None
        variant = self._changed(source, self._random.choice(changeable))
        (uncorrected,) = self._translator.translate([variant])
        if _count(replaced, uncorrected) != 1 or _count(corrected, uncorrected):
            return None
        control = self._changed(source, origin) if origin else None
        return Case(kind, source, _with_word(translation, replaced, corrected), replaced, corrected, variant, control)


def cases_of(translator, sources, count=CASES, seed=0):
    """The kinds take turns, and each case has a source of its own."""
    maker = _CaseMaker(translator, seed)
    sources = sorted(set(sources))
    random.Random(seed).shuffle(sources)
    cases = []
    for source in sources:
        case = maker.case(KINDS[len(cases) % len(KINDS)], source)
        if case and not reason_to_refuse(case.source, case.correction):
            cases.append(case)
        if len(cases) == count:
            return cases
    raise ValueError(f"these sources give only {len(cases)} of {count} cases")


def outcome(translator, case):
    """Return whether the correction carries over to the variant, and whether it leaks into the control."""
    translator.learn(case.source, case.correction)
    of_variant, of_control = translator.translate([case.variant, case.control or ""])
    translator.forget(case.source)
    carries_over = _count(case.corrected, of_variant) > 0 and _count(case.replaced, of_variant) == 0
    return carries_over, _count(case.corrected, of_control) > 0


def carry_over(model, sources):
    """Measure the model at a path, on cases that are made from these sources."""
    translator = Translator.load(model)
    cases = cases_of(translator, sources)
    carried = Counter()
    leaks = 0
    for case in cases:
        carries_over, has_leaked = outcome(translator, case)
        carried[case.kind] += carries_over
        leaks += has_leaked
    totals = Counter(case.kind for case in cases)
    return {
        "carried over": f"{carried.total()} of {len(cases)}",
        **{kind: f"{carried[kind]} of {totals[kind]}" for kind in KINDS},
        "leaked": f"{leaks} of {sum(case.control is not None for case in cases)}",
    }


def corrections(options):
    sources = [entry.msgid for entry in polib.pofile(CATALOGS / "update.po")]
    return carry_over(localisation_model(options, {}), sources)
