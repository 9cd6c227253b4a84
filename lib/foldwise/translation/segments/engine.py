"""From texts to their translations, in three stages: prepare, decode and render.

Take the text `Cancel. Open the <b>green</b> file.`, and a memory that has `Cancel.` and `Open the red file.`

1. `Engine.prepare` does all that does not depend on the weights. The memory lacks the whole text, so it is split into
   sentences. The first is an exact match, which settles it. The second becomes the words `open the green file .`, with
   its tags set aside and `Open the red file.` as its fuzzy match.
2. `decode` searches for the sentences that are not settled. It gives candidates, such as `ouvrir le | fichier vert | .`
   with its word links and its score. One prepared batch can be decoded any number of times, under any weights.
3. `render` turns a candidate into checked text: `Ouvrir le fichier <b>vert</b>.`

`Engine.choose` takes the first candidate whose text passes the checks, and `segments_of` joins the sentences again:

    prepared = engine.prepare(texts, "line")
    segments = segments_of(prepared.texts, engine.choose(prepared, decoder))
"""

import dataclasses
import functools
import itertools
import sys
from collections.abc import Sequence
from typing import Literal, NamedTuple

from foldwise.text.checks import breaks_details, fits_document, is_sound
from foldwise.text.markup import KEY, Encoded, encode
from foldwise.text.segments import Origin, Segment
from foldwise.text.sentences import parts_of
from foldwise.translation.confidence.doubts import doubts_of
from foldwise.translation.confidence.estimate import ADAPTED, SentenceConfidence, coefficients_from, combined, lowered
from foldwise.translation.confidence.signals import Draft, Signals, signals_of
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import LONGEST_CHUNK, Codec, Usage
from foldwise.translation.meaning.checks import firm_gaps, is_as_faithful
from foldwise.translation.memory.aids import Aids
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.memory.dictionary import Dictionary
from foldwise.translation.memory.glossary import Glossary
from foldwise.translation.memory.index import Match
from foldwise.translation.memory.recall import Recall
from foldwise.translation.model.model import Model
from foldwise.translation.model.weights import MEMORY_WEIGHTS
from foldwise.translation.segments.examples import Linker, TranslationExample
from foldwise.translation.segments.rendering import write_out
from foldwise.translation.segments.repairs import repairs
from foldwise.translation.segments.searching import (
    Candidate,
    SearchInput,
    search,
    search_best,
    search_input_of,
    with_gaps,
)
from foldwise.translation.segments.sentence import Part, PreparedSentence, add_terms, joined, sentence_of, sentences_in
from foldwise.translation.segments.words import AppliedPhrase

CACHED_CORRECTIONS = 100_000  # so many keep their words from batch to batch
SHOWN_RATE = 0.5  # a fuzzy match with a lower rate is not reported
HIGHEST_FUZZY_RATE = 0.99  # only an exact match is reported as 100%
RETRIES = 50  # candidates that are tried when the best fails a check
NO_TERMS = Glossary((), "none", None)

# A line is taken as the tokenizer takes it. A document's texts have markup even for a model of tokenised text, and a
# program reads them, so the memory's translation is refused if it would break them.
Kind = Literal["line", "document"]


class SplitText(NamedTuple):
    """A text that either has an exact match as a whole, or is split into parts."""

    source: str
    exact_match: str | None
    parts: list[Part]  # its sentences, and as strings what stands between them


class SentenceResult(NamedTuple):
    """A sentence's translation, and what it was made from."""

    text: str
    origin: Origin
    rate: float = 0.0  # how similar the memory's nearest source is, from 0 to 1
    candidate: Candidate | None = None  # None unless the text is the search's or a repair
    fuzzy_matches: Sequence[TranslationExample] = ()  # the most similar first
    confidence: float = 1.0  # from 0 to 1: how close it should be to a translator's
    doubts: tuple[str, ...] = ()  # the checks that it fails, such as 'no trace of "not"'
    omitted: tuple[int, ...] = ()  # the numbers of the sentence's tokens that it leaves out
    signals: Signals | None = None  # what the confidence was estimated from, if the sentence was searched


class PreparedBatch(NamedTuple):
    """All that is known of some texts before any weights are."""

    texts: Sequence[SplitText]
    settled: list[SentenceResult | None]  # per sentence of the texts: its translation, or None if it needs the search
    search_input: SearchInput  # of the sentences that need it, in their order


@dataclasses.dataclass
class Rendering:
    """A candidate as text, with the checks on that text. Each check runs when it is first asked for."""

    sentence: PreparedSentence
    candidate: Candidate
    text: str

    @functools.cached_property
    def is_sound(self) -> bool:
        """Whether it keeps the tags and placeholders, which a program needs."""
        return is_sound(self.sentence.written, self.text)

    @functools.cached_property
    def passes_all_checks(self) -> bool:
        """Whether it also keeps what only a reader needs: the numbers and brackets."""
        return self.is_sound and not breaks_details(self.sentence.written, self.text)


def decode(prepared: PreparedBatch, decoder: Decoder, count: int, with_features: bool = False) -> list[list[Candidate]]:
    """Return up to `count` candidates, the best first, for each sentence that is not settled."""
    return search(prepared.search_input, decoder, count, with_features)


def render(sentence: PreparedSentence, candidate: Candidate, codec: Codec) -> Rendering:
    """Write a candidate out, with the sentence's markup, case and spacing."""
    text = write_out(sentence, candidate.phrases, codec) if sentence.words else sentence.copied
    return Rendering(sentence, candidate, text)


def _is_checked(sentence: PreparedSentence, codec: Codec) -> bool:
    return codec.rules.tokenizer != "none" or bool(sentence.places)


def _first_to_pass(
    sentence: PreparedSentence, candidates: list[Candidate], codec: Codec, sound_will_do: bool = False
) -> Rendering | None:
    """Return the first candidate that passes all checks, or else, if that will do, the first that is sound."""
    is_checked = _is_checked(sentence, codec)
    first_sound = None
    for candidate in candidates:
        rendering = render(sentence, candidate, codec)
        if not is_checked or rendering.passes_all_checks:
            return rendering
        if rendering.is_sound and first_sound is None:
            first_sound = rendering
    return first_sound if sound_will_do else None


def _result(text: str, candidate: Candidate | None, fuzzy_matches: list[TranslationExample]) -> SentenceResult:
    """Describe a translation that is no exact match."""
    rate = fuzzy_matches[0].match.rate if fuzzy_matches else 0.0
    if rate < SHOWN_RATE:
        return SentenceResult(text, "model", 0.0, candidate, fuzzy_matches)
    return SentenceResult(text, "near match", min(rate, HIGHEST_FUZZY_RATE), candidate, fuzzy_matches)


def _draft(rendering: Rendering, best: Candidate, fuzzy_matches: list[TranslationExample]) -> Draft:
    """Gather what the confidence is estimated from. `best` is the search's, which the rendering may have replaced."""
    chosen = rendering.candidate
    return Draft(
        source=rendering.sentence.words,
        target=chosen.words,
        gaps=chosen.gaps,
        is_repair=chosen.score == best.score and chosen.phrases != best.phrases,
        score=best.score,
        standing=best.standing,
        match_rate=fuzzy_matches[0].match.rate if fuzzy_matches else 0.0,
        match_words={word for example in fuzzy_matches for word in example.target},
    )


def _adapted(
    sentence: PreparedSentence, fuzzy_matches: list[TranslationExample], codec: Codec
) -> SentenceResult | None:
    """Reuse a match that has the same words, and differs only in its markup, case, numbers or placeholders."""
    inner_places = [place for place in sentence.places if 0 < place.offset < len(sentence.tokens)]
    if sentence.terms or any(sentence.mark_at(place).kind != KEY for place in inner_places):
        return None
    for example in fuzzy_matches:
        if example.source == sentence.words:
            whole = AppliedPhrase(0, len(example.source), example.target, links=[0] * len(example.target))
            rendering = render(sentence, Candidate([whole], score=0.0), codec)
            if rendering.passes_all_checks:
                result = _result(rendering.text, None, fuzzy_matches)._replace(confidence=ADAPTED)
                return result if rendering.text else None
    return None


def _unsettled(settled: list[SentenceResult | None]) -> list[int]:
    return [number for number, result in enumerate(settled) if result is None]


def _sentences_of(texts: Sequence[SplitText]) -> list[PreparedSentence]:
    return [sentence for text in texts for sentence in sentences_in(text.parts)]


def segment_of(source: str, parts: list[Part], results: list[SentenceResult]) -> Segment:
    """Join the translations of a text's sentences. Its match rate is the mean of theirs, weighted by their words."""
    translated = list(zip(sentences_in(parts), results, strict=True))
    origins = {result.origin for sentence, result in translated if sentence.words}
    if "untranslated" in origins:
        return Segment(source, "untranslated")
    text = joined(parts, [result.text for result in results])
    terms = sum(len(sentence.required_terms) for sentence, result in translated if result.origin != "memory")
    score = sum(result.candidate.score if result.candidate else 0.0 for result in results)
    if origins == {"memory"}:
        return Segment(text, "memory", 100, terms, score, confidence=1.0)
    confidence = combined(
        [
            SentenceConfidence(len(sentence.words), result.confidence, len(result.doubts))
            for sentence, result in translated
        ]
    )
    doubts = tuple(dict.fromkeys(doubt for result in results for doubt in result.doubts))
    words = sum(len(sentence.words) for sentence, _ in translated)
    rate = sum(len(sentence.words) * result.rate for sentence, result in translated) / max(words, 1)
    if rate >= SHOWN_RATE:
        percent = min(int(100 * rate + 1e-6), 99)
        return Segment(text, "near match", percent, terms, score, confidence, doubts)
    return Segment(text, "model", 0, terms, score, confidence, doubts)


def segments_of(texts: Sequence[SplitText], results: list[SentenceResult]) -> list[Segment]:
    """Return each text's translation, given those of all their sentences."""
    remaining = iter(results)
    segments = []
    for text in texts:
        if text.exact_match:
            segments.append(Segment(text.exact_match, "memory", 100, confidence=1.0))
        else:
            its_results = list(itertools.islice(remaining, len(sentences_in(text.parts))))
            segments.append(segment_of(text.source, text.parts, its_results))
    return segments


class Engine:
    """A model with its memories, corrections and glossary. Threads may share it."""

    def __init__(self, model: Model, aids: Aids | None = None, corrections: Corrections | None = None) -> None:
        aids = aids or Aids()
        self._model = model
        self._model_with_memory = dataclasses.replace(model, weights=MEMORY_WEIGHTS | model.weights)
        self._recall = Recall(corrections, [memory for memory in (aids.memory, model.memory) if memory])
        self._glossary = Glossary(aids.terms, model.text.tokenizer, model.text.source_lang)
        self._dictionary = None
        if model.dictionary is not None:
            self._dictionary = Dictionary(model.dictionary, model.text.tokenizer, model.text.source_lang)
        self._takes_raw_text = model.text.tokenizer != "none"
        self._usage = Usage(model.vocabulary)
        self._coefficients = coefficients_from(model.confidence)
        self._correction_words: dict[tuple[str, str], tuple[list[str], list[str]]] = {}  # by source and target
        self.linker = Linker(model)  # it aligns the words of fuzzy matches

    @property
    def model(self) -> Model:
        """The model, which has the features of the memory only if there is one."""
        return self._model if self._recall.is_empty() else self._model_with_memory

    def codec(self) -> Codec:
        """Return a mapping between words and ids for one batch, in which unknown words get ids too."""
        return Codec(self.model.text, self.model.vocabulary, self._usage)

    def translate(self, texts: Sequence[str], kind: Kind = "line", pop_limit: int | None = None) -> list[Segment]:
        codec = self.codec()
        split_texts = self.split(texts, codec, kind)
        return segments_of(split_texts, self.sentences(_sentences_of(split_texts), codec, pop_limit))

    def sentences(self, sentences: list[PreparedSentence], codec: Codec, pop_limit: int | None) -> list[SentenceResult]:
        """Take sentences through all three stages. The server overrides this, to take a few at a time."""
        if not sentences:
            return []
        decoder = Decoder(self.model, pop_limit=pop_limit)
        return self.choose(self._prepare_sentences(sentences, codec), decoder)

    def prepare(self, texts: Sequence[str], kind: Kind, search_all: bool = False) -> PreparedBatch:
        """Do all that does not depend on the weights. With `search_all`, the memory guides but settles nothing."""
        codec = self.codec()
        if not search_all:
            split_texts = self.split(texts, codec, kind)
            return self._prepare_sentences(_sentences_of(split_texts), codec)._replace(texts=split_texts)
        split_texts = [SplitText(text, None, self.parts(text, codec, kind)) for text in texts]
        sentences = _sentences_of(split_texts)
        search_input = self._search_input(sentences, self.fuzzy_matches(sentences, codec), codec)
        return PreparedBatch(split_texts, [None] * len(sentences), search_input)

    def choose(
        self, prepared: PreparedBatch, decoder: Decoder, best: list[Candidate] | None = None
    ) -> list[SentenceResult]:
        """Decode and render a batch, and return a translation for every sentence, settled or not.

        The repairs of a sentence's fuzzy matches are tried first, unless they omit or invent more than the search's
        best. Then comes that, and if it fails a check, its next best. A caller that has decoded passes the `best`,
        as `best_candidates` gives them.
        """
        search_input = prepared.search_input
        if best is None:
            best = search_best(search_input, decoder)
        repaired = repairs(search_input, best, self._model)
        to_try = with_gaps(search_input, [[*its, last] for its, last in zip(repaired, best, strict=True)], self._model)
        renderings = []
        for sentence, candidates in zip(search_input.sentences, to_try, strict=True):
            faithful = [candidate for candidate in candidates if is_as_faithful(candidate.gaps, candidates[-1].gaps)]
            renderings.append(_first_to_pass(sentence, faithful, search_input.codec))
        failed = [number for number, rendering in enumerate(renderings) if rendering is None]
        for number, rendering in zip(failed, self._retry(search_input, failed, decoder), strict=True):
            renderings[number] = rendering
        searched = iter(self._results(search_input, renderings, best))
        return [result or next(searched) for result in prepared.settled]

    def _results(
        self, search_input: SearchInput, renderings: Sequence[Rendering | None], best: list[Candidate]
    ) -> list[SentenceResult]:
        """Describe the searched sentences' translations, each with its confidence and its doubts."""
        codec = search_input.codec
        drafts = {
            number: _draft(rendering, best[number], search_input.fuzzy_matches[number])
            for number, rendering in enumerate(renderings)
            if rendering and rendering.sentence.words
        }
        measured = signals_of(list(drafts.values()), self._model, codec, self.linker.link)
        signals_by_number = dict(zip(drafts, measured, strict=True))
        results = []
        for number, (rendering, fuzzy_matches) in enumerate(zip(renderings, search_input.fuzzy_matches, strict=True)):
            if not rendering:
                results.append(SentenceResult("", "untranslated", fuzzy_matches=fuzzy_matches, confidence=0.0))
                continue
            result = _result(rendering.text, rendering.candidate, fuzzy_matches)
            if number in drafts:
                draft = drafts[number]
                signals = signals_by_number[number]
                keeps_details = not _is_checked(rendering.sentence, codec) or rendering.passes_all_checks
                doubts, omitted = doubts_of(rendering.sentence, draft.target, rendering.text, draft.gaps, keeps_details)
                confidence = lowered(self._coefficients.expected_chrf(signals), len(doubts))
                result = result._replace(confidence=confidence, doubts=doubts, omitted=omitted, signals=signals)
            results.append(result)
        return results

    def _retry(self, search_input: SearchInput, failed: list[int], decoder: Decoder) -> list[Rendering | None]:
        """Search again, for a longer list, for the sentences whose best candidate failed a check."""
        if not failed:
            return []
        codec = search_input.codec
        sentences = [search_input.sentences[number] for number in failed]
        fuzzy_matches = [search_input.fuzzy_matches[number] for number in failed]
        retry_input = search_input_of(sentences, fuzzy_matches, self.linker, codec)
        nbest_lists = with_gaps(retry_input, search(retry_input, decoder, RETRIES), self._model)
        renderings = []
        for sentence, candidates in zip(sentences, nbest_lists, strict=True):
            most_faithful_first = sorted(candidates, key=lambda candidate: len(firm_gaps(candidate.gaps)))
            renderings.append(_first_to_pass(sentence, most_faithful_first, codec, sound_will_do=True))
        return renderings

    # The parts of `prepare`, in their order.

    def split(self, texts: Sequence[str], codec: Codec, kind: Kind) -> list[SplitText]:
        """Look each text up as a whole, and split those that have no exact match."""
        return [
            SplitText(text, exact_match, [] if exact_match else self.parts(text, codec, kind))
            for text, exact_match in zip(texts, self._exact_matches(texts, kind), strict=True)
        ]

    def _exact_matches(self, texts: Sequence[str], kind: Kind) -> list[str | None]:
        """Return each text's first stored translation that suits its kind. Corrections come before memories."""
        matches = []
        for text, translations in zip(texts, self._recall.exact(texts), strict=True):
            suitable = (stored.translation for stored in translations if kind == "line" or fits_document(text, *stored))
            matches.append(next(suitable, None))
        return matches

    def parts(self, text: str, codec: Codec, kind: Kind) -> list[Part]:
        """Return a text's sentences, with their words and terms, and the text between them that stays as it is."""
        if not text.strip():
            return [text if kind == "document" else ""]
        if kind == "line" and not self._takes_raw_text:
            return [sentence_of(text.replace("\n", " "), Encoded(text, []), codec, self._glossary, has_markup=False)]
        encoded = encode(text, codec.is_marked_word)  # one private character now stands for each tag
        parts: list[Part] = []
        for part, is_sentence in parts_of(encoded, self.model.text.source_lang, self._takes_raw_text):
            if is_sentence:
                parts.append(sentence_of(part, encoded, codec, self._glossary, has_markup=True))
            else:
                parts.append(encoded.restored(part))
        return parts

    def _prepare_sentences(self, sentences: list[PreparedSentence], codec: Codec) -> PreparedBatch:
        """Settle the sentences that need no search, and make the search's input of the others."""
        settled = [None if sentence.words else SentenceResult(sentence.copied, "model") for sentence in sentences]
        if not self._recall.is_empty():
            self._settle_exact_matches(sentences, settled)
        unsettled = _unsettled(settled)
        matches = self.fuzzy_matches([sentences[number] for number in unsettled], codec)
        matches_of = dict(zip(unsettled, matches, strict=True))
        for number in unsettled:
            settled[number] = _adapted(sentences[number], matches_of[number], codec)
        unsettled = _unsettled(settled)
        search_input = self._search_input(
            [sentences[number] for number in unsettled], [matches_of[number] for number in unsettled], codec
        )
        return PreparedBatch((), settled, search_input)

    def _search_input(
        self, sentences: Sequence[PreparedSentence], fuzzy_matches: Sequence[list[TranslationExample]], codec: Codec
    ) -> SearchInput:
        self.consult_dictionary(sentences, fuzzy_matches, codec)
        return search_input_of(sentences, fuzzy_matches, self.linker, codec)

    def consult_dictionary(
        self, sentences: Sequence[PreparedSentence], fuzzy_matches: Sequence[list[TranslationExample]], codec: Codec
    ) -> None:
        """Make terms of the words that the model's dictionary has, unless a fuzzy match shows how to translate them."""
        if self._dictionary is None:
            return
        for sentence, matches in zip(sentences, fuzzy_matches, strict=True):
            if terms := self._dictionary.find(sentence.tokens, sentence.all_caps):
                examples = [codec.source_tokens(example.match.source) for example in matches]
                needed = [term for term in terms if not self._dictionary.is_shown(term, sentence.tokens, examples)]
                add_terms(sentence, needed, codec)

    def _settle_exact_matches(self, sentences: list[PreparedSentence], settled: list[SentenceResult | None]) -> None:
        """Look each sentence up as it was written, and then without the tags around it."""

        def look_up(keys: dict[int, tuple[str, str, str]]) -> None:
            """Each sentence's key is the tags before, the text to look up, and the tags after."""
            matches = self._exact_matches([text for _, text, _ in keys.values()], "document")
            for (number, (before, _, after)), match in zip(keys.items(), matches, strict=True):
                if match:
                    settled[number] = SentenceResult(before + match + after, "memory", 1.0)

        look_up({number: ("", sentences[number].written, "") for number in _unsettled(settled)})
        with_markup = [number for number in _unsettled(settled) if sentences[number].places]
        look_up({number: sentences[number].within_marks() for number in with_markup})

    def fuzzy_matches(self, sentences: Sequence[PreparedSentence], codec: Codec) -> list[list[TranslationExample]]:
        """Return each sentence's fuzzy matches in the model's words, the most similar first."""

        def fits_the_search(example: TranslationExample) -> bool:
            return 0 < len(example.source) <= LONGEST_CHUNK and 0 < len(example.target) <= LONGEST_CHUNK

        if not sentences:
            return []
        matches_by_sentence = []
        near = self._recall.near([sentence.plain for sentence in sentences])
        for sentence, matches in zip(sentences, near, strict=True):
            examples = [self._in_words(match, codec).in_case_of(sentence.words) for match in matches]
            matches_by_sentence.append(list(filter(fits_the_search, examples)))
        return matches_by_sentence

    def _in_words(self, match: Match, codec: Codec) -> TranslationExample:
        """Cut a match into words. Its rare numbers and placeholders get the stand-ins that a sentence's would."""
        cached = self._correction_words.get((match.source, match.target))
        if cached:
            return TranslationExample(match, *cached)
        encoded = encode(match.source, codec.is_marked_word) if self._takes_raw_text else Encoded(match.source, [])
        source = sentence_of(encoded.text.replace("\n", " "), encoded, codec, NO_TERMS, self._takes_raw_text)
        stand_ins = source.stand_ins()
        target = [stand_ins.get(word, word) for word in codec.target_words(match.target, match.source)]
        is_correction = match.age is not None
        if is_correction:
            if len(self._correction_words) >= CACHED_CORRECTIONS:
                self._correction_words = {}
            source_words = list(map(sys.intern, source.words))
            target_words = list(map(sys.intern, target))
            self._correction_words[match.source, match.target] = (source_words, target_words)
        return TranslationExample(match, source.words, target)
