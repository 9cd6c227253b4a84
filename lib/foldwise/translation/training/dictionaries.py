"""The dictionaries of a training job, and which of their entries the model needs."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Int64Array, lengths, ragged
from foldwise.cluster.exchanges import reduced
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.stages import Corpus
from foldwise.corpus.vocabulary import UNKNOWN
from foldwise.errors import InputError, with_other_advice
from foldwise.files.manifest import fingerprint
from foldwise.files.parallel import names
from foldwise.formats.common.languages import is_english
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.dictionaries.senses import UnusableEntry, english_forms, sense_pairs
from foldwise.formats.reading import corpus_files
from foldwise.formats.whole import all_records
from foldwise.progress import log
from foldwise.storage.paths import InputFile
from foldwise.text.casing import lower
from foldwise.text.markup import word_tokens
from foldwise.translation.decode.options import span_keys
from foldwise.translation.training.settings import TrainSettings

Pairs = list[tuple[str, str]]
WELL_KNOWN = 3  # occurrences in the corpus, from which a word is left to the model
FEWEST_CLUES = 3  # words of the corpus that it takes to turn a dictionary round, or to change its case
CAPITALISED_SHARE = 0.9  # of a side's words, from which their capitals may be a mere habit
# The readers advise flags that apply only to the corpus.
ADVICE = {
    "--columns": "In its first row, name the two columns by their languages' codes, or `source` and `target`.",
    "--format": "Give a table of two columns, or a lexicon in LIFT or Toolbox form.",
}


class _Side:
    """What the corpus has in one of its languages."""

    def __init__(self, corpus: Corpus, is_target: bool) -> None:
        vocabulary = corpus.lexicon.vocabulary
        self.language = corpus.settings.target_lang if is_target else corpus.settings.source_lang
        self._ids = vocabulary.ids
        self._counts = vocabulary.target_counts if is_target else vocabulary.source_counts

    def count(self, token: str) -> int:
        return int(self._counts[self._ids[token]]) if token in self._ids else 0

    def id_of(self, token: str) -> int:
        """Return the id of a token in its commonest case, or UNKNOWN."""
        usual = max(token, lower(token, self.language), token.capitalize(), key=self.count)
        return self._ids[usual] if self.count(usual) else UNKNOWN

    def count_in_any_case(self, token: str) -> int:
        return sum(map(self.count, {token, lower(token, self.language), token.capitalize()}))

    def without_habitual_capitals(self, words: Sequence[str]) -> list[str]:
        """Some lists begin every word with a capital. The corpus shows whether the language does."""
        titles = {word: lower(word[0], self.language) + word[1:] for word in words if word.split()[0].istitle()}
        small = sum(self.count(lowered) > self.count(word) for word, lowered in titles.items())
        capital = sum(self.count(lowered) < self.count(word) for word, lowered in titles.items())
        is_habit = len(titles) >= CAPITALISED_SHARE * len(set(words)) and _is_clear(small, against=capital)
        return [titles.get(word, word) if is_habit else word for word in words]

    def forms(self, word: str) -> list[str]:
        return english_forms(word) if is_english(self.language) else [word]


def _is_clear(clues: int, against: int) -> bool:
    return clues >= FEWEST_CLUES and clues > 2 * against


def _read(file: InputFile, reading: ReadingState) -> Pairs:
    """Return a file's pairs of senses, and report the entries that have none."""
    pairs: Pairs = []
    dropped: Counter[str] = Counter()
    first_line: dict[str, int] = {}
    for record in all_records([file], reading):
        try:
            if record.reason:
                raise UnusableEntry(record.reason)
            pairs += sense_pairs(record.source, record.target)
        except UnusableEntry as reason:
            dropped[str(reason)] += 1
            first_line.setdefault(str(reason), record.position)
    if dropped:
        counts = (f"{count:,} {why} (first at line {first_line[why]:,})" for why, count in dropped.most_common())
        log.warning(f"left out of the dictionary {file.name}: {', '.join(counts)}.")
    return pairs


def _fitted(file: InputFile, pairs: Pairs, source: _Side, target: _Side) -> Pairs:
    """Give a file's pairs the corpus's direction and case. Not every file can name its languages."""
    if not pairs:
        return []
    firsts, seconds = ([pair[side] for pair in pairs] for side in (0, 1))

    def words_of(side: _Side, other: _Side, words: Sequence[str]) -> int:
        return sum(side.count_in_any_case(word) > other.count_in_any_case(word) for word in set(words))

    forward = words_of(source, target, firsts) + words_of(target, source, seconds)
    backward = words_of(target, source, firsts) + words_of(source, target, seconds)
    if _is_clear(backward, against=forward):
        log.info(f"  {file.name} is read the other way round: that fits {backward:,} of its words, against {forward:,}")
        firsts, seconds = seconds, firsts
    cased = zip(source.without_habitual_capitals(firsts), target.without_habitual_capitals(seconds), strict=True)
    return [pair for word, meaning in cased for pair in itertools.product(source.forms(word), target.forms(meaning))]


def _phrase_counts(corpus: Corpus, phrases: Sequence[Sequence[int]]) -> Int64Array:
    """Count some phrases of word ids in the corpus's source side."""
    if not phrases:
        return np.zeros(0, np.int64)
    words = ragged(phrases)
    sizes = lengths(words)
    longest = int(sizes.max())
    wanted, places = np.unique(span_keys(words, longest)[words.first[:-1], sizes - 1], return_inverse=True)

    def count(block: Bitext) -> Int64Array:
        counts = np.zeros(len(wanted), np.int64)
        for keys in span_keys(block.source, longest).T:
            nearest = np.minimum(np.searchsorted(wanted, keys), len(wanted) - 1)
            counts += np.bincount(nearest[wanted[nearest] == keys], minlength=len(wanted))
        return counts

    return reduced(corpus.bitext.map(count), np.add.reduce)[places]


def _rare(words: Sequence[str], corpus: Corpus, source: _Side) -> set[str]:
    """Return the words and phrases that the corpus lacks, or hardly has."""
    rare = set()
    phrases = {}  # of well-known tokens
    for word in words:
        tokens = word_tokens(word, corpus.settings.tokenizer_name, source.language)
        if min(map(source.count_in_any_case, tokens), default=WELL_KNOWN) < WELL_KNOWN:
            rare.add(word)
        elif len(tokens) > 1:
            phrases[word] = list(map(source.id_of, tokens))
    counts = _phrase_counts(corpus, list(phrases.values()))
    return rare | {phrase for phrase, count in zip(phrases, counts, strict=True) if count < WELL_KNOWN}


class DictionaryFiles:
    def __init__(self, run: Run, settings: TrainSettings) -> None:
        self._settings = FormatSettings(encoding=settings.encoding)
        found = (corpus_files(run, location, self._settings) for location in settings.dictionary)
        self._files = run.protect(itertools.chain.from_iterable(found))
        self.fingerprints = [fingerprint(file, "dictionary") for file in self._files]

    def pairs(self, corpus: Corpus) -> Pairs:
        """Return each word that the corpus cannot teach, with each of its translations."""
        if not self._files:
            return []
        cleaning = corpus.settings
        reading = ReadingState(self._settings, cleaning.source_lang, cleaning.target_lang, cleaning.tokenizer)
        source = _Side(corpus, is_target=False)
        target = _Side(corpus, is_target=True)
        try:
            pairs = [pair for file in self._files for pair in _fitted(file, _read(file, reading), source, target)]
        except InputError as error:
            raise InputError(with_other_advice(str(error), ADVICE)) from None
        if not pairs:
            raise InputError(f"the dictionary {names(self._files)} has no usable entry. Check the files.")
        words = list(dict.fromkeys(word for word, _ in pairs))
        rare = _rare(words, corpus, source)
        log.info(f"  the dictionary has {len(words):,} words; the corpus lacks or hardly has {len(rare):,} of them")
        return [(word, translation) for word, translation in dict.fromkeys(pairs) if word in rare]
