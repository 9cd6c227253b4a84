"""The search's input for a batch of sentences, which does not depend on the weights, and its output as candidates."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Ragged, lengths, offsets, owners, ragged, row, take
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.vocabulary import BEGIN
from foldwise.text.chunks import cut_at_pauses
from foldwise.translation.align.lexicon import Linked
from foldwise.translation.confidence.standing import COMPARED_TRANSLATIONS, Standing, of_whole_sentence, standings
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.guidance import FuzzyMatchWords, Guidance
from foldwise.translation.decode.nbest import END, OPTION, START
from foldwise.translation.decode.text import LONGEST_CHUNK, Codec
from foldwise.translation.features import fidelity
from foldwise.translation.meaning.checks import Gap, find_gaps
from foldwise.translation.meaning.precedents import Precedents, excuses_of
from foldwise.translation.meaning.relatives import Relatives
from foldwise.translation.meaning.traces import Excuses, Traces, no_excuses
from foldwise.translation.memory.index import LEAST_RATE
from foldwise.translation.model.model import Model
from foldwise.translation.segments.examples import SHARPNESS, Linker, TranslationExample, offered
from foldwise.translation.segments.sentence import PreparedSentence
from foldwise.translation.segments.words import AppliedPhrase, term_words

REWARDED_MATCHES = 3  # the fuzzy matches of a sentence whose translations' words are rewarded


class Candidate(NamedTuple):
    """One translation of a sentence, in the model's words."""

    phrases: list[AppliedPhrase]  # in target order
    score: float
    features: Float64Array | float = 0.0  # their values, if the search was asked for them
    gaps: Sequence[Gap] = ()  # its omissions and inventions, once `with_gaps` has looked
    standing: Standing = Standing()  # among the next best, if it is from `best_candidates`

    @property
    def words(self) -> list[str]:
        return [word for phrase in self.phrases for word in phrase.words]


class SearchInput(NamedTuple):
    """A long sentence is searched in chunks, and goes without its rules of order and its fuzzy matches."""

    sentences: Sequence[PreparedSentence]
    fuzzy_matches: Sequence[list[TranslationExample]]  # per sentence
    match_links: list[list[list[int]]]  # per sentence and fuzzy match: its word links, packed as a Bitext's are
    chunk_lengths: list[list[int]]  # per sentence. Most have one chunk, and a sentence without words has none.
    word_ids: Ragged  # per chunk
    guidance: Guidance  # per chunk
    codec: Codec  # it spells the ids


def _align(matches: list[TranslationExample], linker: Linker, codec: Codec) -> Linked | None:
    return linker.link_examples(codec, matches) if matches else None


def _link_lists(linked: Linked | None) -> list[list[int]]:
    if linked is None:
        return []
    return [row(linked.links, number).tolist() for number in range(len(linked.links.first) - 1)]


def _similar(matches_by_chunk: list[list[TranslationExample]], codec: Codec) -> FuzzyMatchWords:
    """Gather the target words that the search is rewarded for using."""
    rewarded = []
    counts = []
    for matches in matches_by_chunk:
        close = [example for example in matches[:REWARDED_MATCHES] if example.match.rate >= LEAST_RATE]
        rewarded += close
        counts.append(len(close))
    targets = codec.encode([example.target for example in rewarded])
    sizes = lengths(targets) + 1  # each starts with BEGIN
    rates = np.array([example.match.rate for example in rewarded], np.float32) ** SHARPNESS
    first = offsets(sizes)[offsets(np.array(counts, np.int64))]
    return FuzzyMatchWords(first, np.insert(targets.items, targets.first[:-1], BEGIN), np.repeat(rates, sizes))


def _guidance(
    sentences: Sequence[PreparedSentence],
    rules: list[list[int]],
    matches_by_chunk: list[list[TranslationExample]],
    codec: Codec,
) -> Guidance:
    similar = _similar(matches_by_chunk, codec)
    translations_of = {}
    for sentence in sentences:
        for position, term in sentence.terms.items():
            translations_of[sentence.words[position]] = term.translations
    terms = codec.encode([[word] * len(translations) for word, translations in translations_of.items()])
    texts = itertools.chain.from_iterable(translations_of.values())
    return Guidance(ragged(rules), similar, terms.items, codec.encode([term_words(text, codec) for text in texts]))


def _excuses(
    traces: Traces,
    word_ids: Ragged,
    matches_by_chunk: list[list[TranslationExample]],
    linked: Linked | None,
    codec: Codec,
) -> Excuses:
    if linked is None:
        return no_excuses(word_ids)
    matches = list(itertools.chain.from_iterable(matches_by_chunk))
    sources = codec.encode([match.source for match in matches])
    targets = codec.encode([match.target for match in matches])
    chunk_of_match = owners(offsets(np.array([len(of_chunk) for of_chunk in matches_by_chunk])))
    pairs = Bitext(np.arange(len(matches)), sources, targets, linked.links)
    return excuses_of(traces, word_ids, Precedents(pairs, chunk_of_match))


def _with_terms_excused(excuses: Excuses, chunks: list[Sequence[str]], guidance: Guidance, codec: Codec) -> Excuses:
    """A glossary's translation is no invention, although the search sees the term as a word that it does not know."""
    if not len(guidance.terms):
        return excuses
    words_of_term: defaultdict[str, list[int]] = defaultdict(list)
    for number, term in enumerate(codec.spell(guidance.terms)):
        words_of_term[term] += row(guidance.translations, number).tolist()
    excused = []
    for number, chunk in enumerate(chunks):
        of_terms = [word for term in chunk for word in words_of_term.get(term, ())]
        excused.append([*row(excuses.target, number).tolist(), *of_terms])
    return excuses._replace(target=ragged(excused))


def _with_relatives(
    word_ids: Ragged, matches_by_chunk: list[list[TranslationExample]], traces: Traces, model: Model, codec: Codec
) -> Ragged:
    """Give an unknown word the id of a known relative, unless a fuzzy match shows how to translate the word itself."""
    unknown = np.flatnonzero(word_ids.items >= len(model.vocabulary))
    if not (len(unknown) and len(traces.endings)):
        return word_ids
    relatives = Relatives(traces.endings, model.vocabulary)
    ids = word_ids.items.copy()
    chunks = owners(word_ids.first)[unknown].tolist()
    for position, chunk, word in zip(unknown.tolist(), chunks, codec.spell(ids[unknown]), strict=True):
        if all(word not in match.source for match in matches_by_chunk[chunk]):
            ids[position] = relatives.of(word) or ids[position]
    return Ragged(word_ids.first, ids)


def search_input_of(
    sentences: Sequence[PreparedSentence],
    fuzzy_matches: Sequence[list[TranslationExample]],
    linker: Linker,
    codec: Codec,
) -> SearchInput:
    """Turn sentences into word ids, and their rules of order, terms and fuzzy matches into guidance."""
    chunks: list[Sequence[str]] = []
    chunk_lengths = []
    rules = []
    matches_by_chunk = []
    for sentence, matches in zip(sentences, fuzzy_matches, strict=True):
        its_chunks = cut_at_pauses(sentence.words, LONGEST_CHUNK)
        is_whole = len(its_chunks) == 1
        chunk_lengths.append([len(chunk) for chunk in its_chunks])
        for chunk in its_chunks:
            chunks.append(chunk)
            rules.append(sentence.rules if is_whole else [])
            matches_by_chunk.append(matches if is_whole else [])
    word_ids = codec.encode(chunks)
    traces = linker.model.feature_parameters(fidelity.FEATURE)
    if traces:
        word_ids = _with_relatives(word_ids, matches_by_chunk, traces, linker.model, codec)
    guidance = _guidance(sentences, rules, matches_by_chunk, codec)
    linked = _align(list(itertools.chain.from_iterable(matches_by_chunk)), linker, codec)
    guidance = guidance._replace(offered=offered(linker, codec, word_ids, matches_by_chunk, linked))
    if traces:
        excuses = _excuses(traces, word_ids, matches_by_chunk, linked, codec)
        guidance = guidance._replace(excuses=_with_terms_excused(excuses, chunks, guidance, codec))

    remaining_links = iter(_link_lists(linked))
    match_links = []
    for matches, sizes in zip(fuzzy_matches, chunk_lengths, strict=True):
        if len(sizes) == 1:
            match_links.append(list(itertools.islice(remaining_links, len(matches))))
        else:  # these matches do not guide the search, but may still be repaired
            match_links.append(_link_lists(_align(matches, linker, codec)))
    return SearchInput(sentences, fuzzy_matches, match_links, chunk_lengths, word_ids, guidance, codec)


class _DerivationReader:
    """The decoder's flat arrays as lists, from which candidates are read."""

    def __init__(self, decoded: Decoded, features: Float64Array | None, codec: Codec) -> None:
        derivations = decoded.derivations
        pairs = decoded.choices.pairs
        masks = take(Ragged(pairs.target.first, pairs.links), derivations.steps[:, OPTION])  # type: ignore[arg-type]
        self._words = codec.spell(decoded.words.items)
        self._links = masks.items.tolist()  # per word
        self._first_word = masks.first.tolist()  # per step
        self._spans = derivations.steps[:, [START, END]].tolist()  # per step
        self._first_step = derivations.first_step.tolist()  # per derivation
        self._scores = derivations.scores.tolist()
        self._features = features

    def candidate(self, derivations: list[int], chunk_lengths: list[int]) -> Candidate:
        """Join one derivation of each of a sentence's chunks."""
        phrases = []
        offset = 0
        for derivation, length in zip(derivations, chunk_lengths, strict=True):
            for step in range(self._first_step[derivation], self._first_step[derivation + 1]):
                start, end = self._spans[step]
                target = slice(self._first_word[step], self._first_word[step + 1])
                phrases.append(AppliedPhrase(offset + start, offset + end, self._words[target], self._links[target]))
            offset += length
        score = sum(self._scores[derivation] for derivation in derivations)
        if self._features is None:
            return Candidate(phrases, score)
        return Candidate(phrases, score, self._features[derivations].sum(axis=0))


def search(
    search_input: SearchInput, decoder: Decoder, count: int, with_features: bool = False
) -> list[list[Candidate]]:
    """Return up to `count` candidates for each sentence, the best first. A sentence in several chunks has one."""
    if not search_input.sentences:
        return []
    decoded = decoder.decode(search_input.word_ids, count, search_input.guidance)
    return _candidates(search_input, decoded, decoder.features(decoded) if with_features else None)


def best_candidates(search_input: SearchInput, decoded: Decoded | None) -> list[Candidate]:
    """Return each sentence's best candidate, with its standing among the next best. None stands for no words."""
    if decoded is None:
        return [Candidate([], 0.0) for _ in search_input.sentences]
    of_chunks = iter(standings(decoded, search_input.codec))
    best = []
    for (candidate,), chunks in zip(
        _candidates(search_input, decoded.best(), None), search_input.chunk_lengths, strict=True
    ):
        standing = of_whole_sentence(list(itertools.islice(of_chunks, len(chunks))))
        best.append(candidate._replace(standing=standing))
    return best


def search_best(search_input: SearchInput, decoder: Decoder) -> list[Candidate]:
    """Return each sentence's best candidate, with its standing."""
    if not len(search_input.word_ids.items):
        return best_candidates(search_input, None)
    return best_candidates(
        search_input, decoder.decode(search_input.word_ids, COMPARED_TRANSLATIONS, search_input.guidance)
    )


def with_gaps(search_input: SearchInput, candidates: Sequence[list[Candidate]], model: Model) -> list[list[Candidate]]:
    """Find the omissions and inventions of each sentence's candidates. A model without traces finds none."""
    traces = model.feature_parameters(fidelity.FEATURE)
    excuses = search_input.guidance.excuses
    if not (traces and excuses):
        return list(candidates)
    first_chunk = offsets(np.array([len(sizes) for sizes in search_input.chunk_lengths], np.int64))
    sentences = Ragged(search_input.word_ids.first[first_chunk], search_input.word_ids.items)
    excuses = excuses._replace(
        target=Ragged(excuses.target.first[first_chunk], excuses.target.items),
        stale=Ragged(excuses.stale.first[first_chunk], excuses.stale.items),
    )
    first = offsets(np.array([len(of_sentence) for of_sentence in candidates], np.int64))
    targets = search_input.codec.encode([candidate.words for candidate in itertools.chain.from_iterable(candidates)])
    gaps = iter(find_gaps(traces, sentences, excuses, owners(first), targets))
    return [[candidate._replace(gaps=next(gaps)) for candidate in of_sentence] for of_sentence in candidates]


def _candidates(search_input: SearchInput, decoded: Decoded, features: Float64Array | None) -> list[list[Candidate]]:
    reader = _DerivationReader(decoded, features, search_input.codec)
    first_derivation = decoded.derivations.first.tolist()  # per chunk
    nbest_lists = []
    chunk = 0
    for chunk_lengths in search_input.chunk_lengths:
        if len(chunk_lengths) == 1:
            derivations = range(first_derivation[chunk], first_derivation[chunk + 1])
            nbest_lists.append([reader.candidate([derivation], chunk_lengths) for derivation in derivations])
        else:
            best_of_each = first_derivation[chunk : chunk + len(chunk_lengths)]
            nbest_lists.append([reader.candidate(best_of_each, chunk_lengths)])
        chunk += len(chunk_lengths)
    return nbest_lists
