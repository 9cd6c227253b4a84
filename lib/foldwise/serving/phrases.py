"""The phrases of a sentence's translation, and the whole sentences that their alternatives give."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import regex

from foldwise.arrays.flat import Ragged, row
from foldwise.text.checks import breaks_details, is_sound
from foldwise.text.markup import TAG
from foldwise.text.subwords import CONTINUES
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.guidance import no_guidance
from foldwise.translation.decode.options import collect
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.rendering import write_out
from foldwise.translation.segments.searching import Candidate
from foldwise.translation.segments.sentence import PreparedSentence
from foldwise.translation.segments.words import AppliedPhrase, Word, words_of

ALTERNATIVES = 6  # that are offered for a phrase
REPLACEMENTS = 12  # that are tried for it
LONGEST_SENTENCE = 80  # words. Each alternative is a whole sentence, so their cost grows with the square of its length.
LONGEST_PHRASE = 7  # words. A sentence of one longer phrase is a repaired match, and is shown word by word.
_PUNCTUATION = regex.compile(r'[.!?…:;"„“”«»。！？]')
_DOUBLED_WORD = regex.compile(r"\b(\w+) \1\b", regex.IGNORECASE)
_JOINERS = ",，、-"  # at the edge of a phrase, they tie it to its neighbour


class Phrase(NamedTuple):
    """A phrase as the page shows it. The search's phrases, of which it is made, are called steps here."""

    words: list[Word]  # whole ones
    positions: range  # of its source, in the sentence's words
    steps: range  # that it is made of
    within: slice | None = None  # its part of the one step of a repaired match
    is_replaceable: bool = True  # whether it alone translates its source


def _is_cut(sentence: PreparedSentence, before: AppliedPhrase, after: AppliedPhrase) -> bool:
    """Return whether two neighbouring steps share a word, of either language."""
    if after.words and after.words[0].startswith(CONTINUES):
        return True
    return before.end == after.start and sentence.words[after.start].startswith(CONTINUES)


def _searched_phrases(
    sentence: PreparedSentence, steps: Sequence[AppliedPhrase], words: list[Word]
) -> Iterator[Phrase]:
    starts = [
        number for number, step in enumerate(steps) if number == 0 or not _is_cut(sentence, steps[number - 1], step)
    ]
    for first, end in itertools.pairwise([*starts, len(steps)]):
        covered = sorted(position for step in steps[first:end] for position in range(step.start, step.end))
        positions = range(covered[0], covered[-1] + 1)
        its_words = [word for word in words if first <= word.phrase < end]
        yield Phrase(its_words, positions, range(first, end), is_replaceable=len(positions) == len(covered))


def _repaired_phrases(sentence: PreparedSentence, step: AppliedPhrase, words: list[Word]) -> Iterator[Phrase]:
    starts = [index for index, subword in enumerate(step.words) if index == 0 or not subword.startswith(CONTINUES)]
    ends = [*starts[1:], len(step.words)]
    for number, word in enumerate(words):
        tokens = set(word.sources)
        linked = [position for position, span in enumerate(sentence.spans) if not tokens.isdisjoint(range(*span))]
        positions = range(linked[0], linked[-1] + 1) if linked else range(0)
        if len(starts) != len(words) or not linked:
            yield Phrase([word], positions, range(1), is_replaceable=False)
            continue
        other_links = step.links[: starts[number]] + step.links[ends[number] :]
        is_shared = any(mask >> position & 1 for mask in other_links for position in positions)
        yield Phrase([word], positions, range(1), slice(starts[number], ends[number]), not is_shared)


def phrases_of(sentence: PreparedSentence, steps: Sequence[AppliedPhrase], codec: Codec) -> Iterator[Phrase]:
    """Return a translation's phrases in their order. No phrase begins or ends within a word."""
    words = words_of(sentence, steps, codec)
    if len(steps) == 1 and len(words) > LONGEST_PHRASE:
        return _repaired_phrases(sentence, steps[0], words)
    return _searched_phrases(sentence, steps, words)


def _as_one_step(steps: Sequence[AppliedPhrase], positions: range) -> AppliedPhrase:
    words = [word for step in steps for word in step.words]
    links = [mask << (step.start - positions.start) for step in steps for mask in step.links]
    return AppliedPhrase(positions.start, positions.stop, words, links)


def _joiners(words: Sequence[str]) -> list[str]:
    """Return the joiner that a phrase begins with and the one that it ends with, or "" for none."""
    return [edge if edge in _JOINERS else "" for edge in (words[0][0], words[-1][-1])]


class Alternatives:
    """For one sentence. Each is written as the translation was, so it gets its capital, menu key, tags and spaces."""

    def __init__(
        self,
        sentence: PreparedSentence,
        text: str,
        chosen: Candidate,
        nbest: list[Candidate],
        decoder: Decoder,
        codec: Codec,
    ) -> None:
        self._sentence = sentence
        self._text = text  # of the chosen candidate
        self._chosen = chosen
        self._nbest = nbest
        self._decoder = decoder
        self._codec = codec

    def _from_nbest(self, positions: range) -> Iterator[AppliedPhrase]:
        """Yield the whole words that the next best translations have for these source words."""
        for candidate in self._nbest:
            steps = candidate.phrases
            inside = [
                number for number, step in enumerate(steps) if step.start in positions and step.end - 1 in positions
            ]
            if not inside:
                continue
            run = steps[inside[0] : inside[-1] + 1]
            following = [word for step in steps[inside[-1] + 1 :] for word in step.words]
            is_exact = len(run) == len(inside) and sum(step.end - step.start for step in run) == len(positions)
            if is_exact and not (following and following[0].startswith(CONTINUES)):
                yield _as_one_step(run, positions)

    def _from_table(self, positions: range) -> Iterator[AppliedPhrase]:
        """Yield the table's translations, unless they are in subwords: it does not say which end with a whole word."""
        if self._codec.rules.subword_sides in ("both", "target"):
            return
        source = self._codec.encode([self._sentence.words[positions.start : positions.stop]])
        choices = collect(self._decoder.model, source, self._decoder.weights, no_guidance(1))
        phrases = choices.options.phrase
        if len(positions) > phrases.shape[1] or phrases[0, len(positions) - 1] < 0:
            return
        phrase = phrases[0, len(positions) - 1]
        links = Ragged(choices.pairs.target.first, choices.pairs.links)  # type: ignore[arg-type]
        for option in range(choices.options.first[phrase], choices.options.first[phrase + 1]):
            words = self._codec.spell(row(choices.pairs.target, option))
            yield AppliedPhrase(positions.start, positions.stop, words, row(links, option).tolist())

    def _replacements(self, phrase: Phrase) -> list[AppliedPhrase]:
        """Return other translations of a phrase that begin a word, and meet their neighbours as the phrase does."""
        joiners = _joiners([word.text for word in phrase.words])
        distinct: dict[tuple[str, ...], AppliedPhrase] = {}
        for step in itertools.chain(self._from_nbest(phrase.positions), self._from_table(phrase.positions)):
            has_letters = any(map(str.isalpha, "".join(step.words)))
            if has_letters and not step.words[0].startswith(CONTINUES) and _joiners(step.words) == joiners:
                distinct.setdefault(tuple(step.words), step)
            if len(distinct) == REPLACEMENTS:
                break
        return list(distinct.values())

    def _steps_with(self, phrase: Phrase, replacement: AppliedPhrase) -> list[AppliedPhrase]:
        steps = self._chosen.phrases
        if phrase.within is None:
            return [*steps[: phrase.steps.start], replacement, *steps[phrase.steps.stop :]]
        words = list(steps[0].words)
        links = list(steps[0].links)
        words[phrase.within] = replacement.words
        links[phrase.within] = [mask << replacement.start for mask in replacement.links]
        return [steps[0]._replace(words=words, links=links)]

    def _keeps_the_rest(self, text: str) -> bool:
        """Return whether it keeps the tags, placeholders, numbers, brackets, quotes and stops, and doubles no word."""
        translation = self._text
        if _PUNCTUATION.findall(text) != _PUNCTUATION.findall(translation):
            return False
        if len(_DOUBLED_WORD.findall(text)) > len(_DOUBLED_WORD.findall(translation)):
            return False
        return is_sound(translation, text) and not breaks_details(translation, text)

    def of(self, phrase: Phrase, start: int, end: int) -> list[dict[str, str]]:
        """Return alternatives to the phrase from `start` to `end`, each as a `text` and the `sentence` that has it."""
        translation = self._text
        has_letters = any(map(str.isalpha, translation[start:end]))
        if not (phrase.is_replaceable and has_letters and len(self._sentence.words) <= LONGEST_SENTENCE):
            return []
        before = TAG.sub("", translation[:start]).rstrip()
        after = TAG.sub("", translation[end:]).lstrip()
        seen = {translation.casefold()}
        alternatives = []
        for replacement in self._replacements(phrase):
            text = write_out(self._sentence, self._steps_with(phrase, replacement), self._codec)
            if text.casefold() in seen or not self._keeps_the_rest(text):
                continue
            seen.add(text.casefold())
            changed = TAG.sub("", text).removeprefix(before).removesuffix(after).strip()
            alternatives.append({"text": changed or text, "sentence": text})
            if len(alternatives) == ALTERNATIVES:
                break
        return alternatives
