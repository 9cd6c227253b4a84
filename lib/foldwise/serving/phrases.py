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
from foldwise.translation.segments.engine import Done
from foldwise.translation.segments.rendering import render
from foldwise.translation.segments.searching import Found
from foldwise.translation.segments.sentence import Sentence
from foldwise.translation.segments.words import Step, Word, words_of

ALTERNATIVES = 6  # that are offered for a phrase
CANDIDATES = 12  # that are tried for it
LONGEST_SENTENCE = 80  # words. Each alternative is a whole sentence, so their cost grows with the square of its length.
LONGEST_PHRASE = 7  # words. A sentence of one longer phrase is a repaired match, and is shown word by word.
_PUNCTUATION = regex.compile(r'[.!?…:;"„“”«»。！？]')
_DOUBLED_WORD = regex.compile(r"\b(\w+) \1\b", regex.IGNORECASE)
_JOINERS = ",，、-"  # at the edge of a phrase, they tie it to its neighbour


class Phrase(NamedTuple):
    words: list[Word]  # whole ones
    positions: range  # of its source, in the sentence's words
    steps: range  # that it is made of
    within: slice | None = None  # its part of the one step of a repaired match
    is_replaceable: bool = True  # whether it alone translates its source


def _is_cut(sentence: Sentence, before: Step, after: Step) -> bool:
    """Whether two neighbouring steps share a word, of either language."""
    if after.words and after.words[0].startswith(CONTINUES):
        return True
    return before.end == after.start and sentence.words[after.start].startswith(CONTINUES)


def _searched_phrases(sentence: Sentence, steps: Sequence[Step], words: list[Word]) -> Iterator[Phrase]:
    starts = [at for at in range(len(steps)) if at == 0 or not _is_cut(sentence, steps[at - 1], steps[at])]
    for first, end in itertools.pairwise([*starts, len(steps)]):
        covered = sorted(at for step in steps[first:end] for at in range(step.start, step.end))
        positions = range(covered[0], covered[-1] + 1)
        its_words = [word for word in words if first <= word.step < end]
        yield Phrase(its_words, positions, range(first, end), is_replaceable=len(positions) == len(covered))


def _repaired_phrases(sentence: Sentence, step: Step, words: list[Word]) -> Iterator[Phrase]:
    starts = [at for at, piece in enumerate(step.words) if at == 0 or not piece.startswith(CONTINUES)]
    ends = [*starts[1:], len(step.words)]
    for number, word in enumerate(words):
        linked = [at for at, span in enumerate(sentence.spans) if not set(word.sources).isdisjoint(range(*span))]
        positions = range(linked[0], linked[-1] + 1) if linked else range(0)
        if len(starts) != len(words) or not linked:
            yield Phrase([word], positions, range(1), is_replaceable=False)
            continue
        other_links = step.links[: starts[number]] + step.links[ends[number] :]
        is_shared = any(mask >> at & 1 for mask in other_links for at in positions)
        yield Phrase([word], positions, range(1), slice(starts[number], ends[number]), not is_shared)


def phrases_of(sentence: Sentence, steps: Sequence[Step], codec: Codec) -> Iterator[Phrase]:
    """In the order of the translation. No phrase begins or ends within a word."""
    words = words_of(sentence, list(steps), codec)
    if len(steps) == 1 and len(words) > LONGEST_PHRASE:
        return _repaired_phrases(sentence, steps[0], words)
    return _searched_phrases(sentence, steps, words)


def _as_one_step(steps: Sequence[Step], positions: range) -> Step:
    words = [word for step in steps for word in step.words]
    links = [mask << (step.start - positions.start) for step in steps for mask in step.links]
    return Step(positions.start, positions.stop, words, links)


def _joiners(words: Sequence[str]) -> list[str]:
    """Those that a phrase begins and ends with."""
    return [edge if edge in _JOINERS else "" for edge in (words[0][0], words[-1][-1])]


class Alternatives:
    """For one sentence. Each is written as the translation was, so it gets its capital, menu key, tags and spaces."""

    def __init__(self, sentence: Sentence, done: Done, rivals: list[Found], decoder: Decoder, codec: Codec) -> None:
        self._sentence = sentence
        self._done = done
        self._rivals = rivals
        self._decoder = decoder
        self._codec = codec

    def _from_rivals(self, positions: range) -> Iterator[Step]:
        """The whole words that the next best translations have for these source words."""
        for rival in self._rivals:
            inside = [
                at for at, step in enumerate(rival.steps) if step.start in positions and step.end - 1 in positions
            ]
            if not inside:
                continue
            run = rival.steps[inside[0] : inside[-1] + 1]
            following = [word for step in rival.steps[inside[-1] + 1 :] for word in step.words]
            is_exact = len(run) == len(inside) and sum(step.end - step.start for step in run) == len(positions)
            if is_exact and not (following and following[0].startswith(CONTINUES)):
                yield _as_one_step(run, positions)

    def _from_table(self, positions: range) -> Iterator[Step]:
        """None if the target's words are cut, since the table does not say whether a phrase ends with a whole word."""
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
            yield Step(positions.start, positions.stop, words, row(links, option).tolist())

    def _candidates(self, phrase: Phrase) -> list[Step]:
        """Those that begin a word, and meet their neighbours as the phrase does."""
        joiners = _joiners([word.text for word in phrase.words])
        distinct: dict[tuple[str, ...], Step] = {}
        for step in itertools.chain(self._from_rivals(phrase.positions), self._from_table(phrase.positions)):
            has_letters = any(map(str.isalpha, "".join(step.words)))
            if has_letters and not step.words[0].startswith(CONTINUES) and _joiners(step.words) == joiners:
                distinct.setdefault(tuple(step.words), step)
            if len(distinct) == CANDIDATES:
                break
        return list(distinct.values())

    def _steps_with(self, phrase: Phrase, candidate: Step) -> list[Step]:
        steps = self._done.steps
        if phrase.within is None:
            return [*steps[: phrase.steps.start], candidate, *steps[phrase.steps.stop :]]
        words = list(steps[0].words)
        links = list(steps[0].links)
        words[phrase.within] = candidate.words
        links[phrase.within] = [mask << candidate.start for mask in candidate.links]
        return [steps[0]._replace(words=words, links=links)]

    def _keeps_the_rest(self, text: str) -> bool:
        """Whether it keeps the tags, placeholders, numbers, brackets, quotes and stops, and doubles no word."""
        translation = self._done.text
        if _PUNCTUATION.findall(text) != _PUNCTUATION.findall(translation):
            return False
        if len(_DOUBLED_WORD.findall(text)) > len(_DOUBLED_WORD.findall(translation)):
            return False
        return is_sound(translation, text) and not breaks_details(translation, text)

    def of(self, phrase: Phrase, start: int, end: int) -> list[dict[str, str]]:
        """Each as its `text` and the `sentence` that has it. The phrase is the translation from `start` to `end`."""
        translation = self._done.text
        has_letters = any(map(str.isalpha, translation[start:end]))
        if not (phrase.is_replaceable and has_letters and len(self._sentence.words) <= LONGEST_SENTENCE):
            return []
        before = TAG.sub("", translation[:start]).rstrip()
        after = TAG.sub("", translation[end:]).lstrip()
        seen = {translation.casefold()}
        found = []
        for candidate in self._candidates(phrase):
            text = render(self._sentence, self._steps_with(phrase, candidate), self._codec)
            if text.casefold() in seen or not self._keeps_the_rest(text):
                continue
            seen.add(text.casefold())
            changed = TAG.sub("", text).removeprefix(before).removesuffix(after).strip()
            found.append({"text": changed or text, "sentence": text})
            if len(found) == ALTERNATIVES:
                break
        return found
