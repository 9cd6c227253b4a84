"""Turning a corpus's tokens into the model's words: as they are, joined into units, or cut into parts."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Ragged, concatenate, expanded, join
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.corpus.stages import Corpus
from foldwise.corpus.vocabulary import RESERVED, UNKNOWN, Vocabulary
from foldwise.errors import InputError
from foldwise.translation.decode.text import Codec
from foldwise.translation.model.manifest import Choice
from foldwise.translation.model.model import TextRules
from foldwise.translation.settings import ModelSettings
from foldwise.translation.words import subwords, units
from foldwise.translation.words.compounds import COMPOUNDING, compound_parts, compound_share

UNSPACED_SHARE = 0.3  # of a side's tokens, from which its characters are joined
UNIT_SAMPLE = 1_000_000  # tokens that the units are learnt from
UNITS_PER_ROOT = 3  # units, per square root of their number


class Worded(NamedTuple):
    corpus: Corpus  # in the model's words
    rules: TextRules  # which give new text the same
    unknown_share: float  # of the source's tokens in new text
    choices: list[Choice]

    def after(self, choices: list[Choice], corpus: Corpus | None = None, **rules: Any) -> "Worded":
        changed = dataclasses.replace(self.rules, **rules)
        return Worded(corpus or self.corpus, changed, self.unknown_share, [*self.choices, *choices])


def _rules(corpus: Corpus) -> TextRules:
    return TextRules(
        tokenizer=corpus.settings.tokenizer_name,
        source_lang=corpus.settings.source_lang,
        target_lang=corpus.settings.target_lang,
        spacing=corpus.lexicon.spacing,
        capitalises=corpus.lexicon.capitalises,
        verbatim=True,
    )


def _unknown_share(corpus: Corpus, dev: Sequence[tuple[str, str]]) -> float:
    vocabulary = corpus.lexicon.vocabulary
    codec = Codec(_rules(corpus), vocabulary)
    words = [word for source, _ in dev for word in codec.source_words(codec.source_tokens(source))]
    return subwords.unknown_share(vocabulary.source_counts, [vocabulary.ids.get(word, UNKNOWN) for word in words])


def _with_vocabulary(corpus: Corpus, vocabulary: Vocabulary) -> Corpus:
    return corpus._replace(lexicon=corpus.lexicon._replace(vocabulary=vocabulary))


def _joined(corpus: Corpus, listing: str) -> Corpus:
    """A token keeps its count, even where it has become part of a unit."""
    known, found = corpus.lexicon.vocabulary, units.parse_units(listing)
    ids = dict(known.ids)
    numbers = [ids.setdefault(word, len(ids) + RESERVED) for word in found.spellings]
    words, to = [*known.words[:RESERVED], *ids], np.append(np.arange(len(known)), numbers).astype(np.int32)
    shared = corpus.bitext.context.broadcast((units.codes_of(known.words), found.keys, found.scores, to))

    def in_units(text: Ragged) -> Ragged:
        first, items = units.joined(text, *shared.value[:3])
        return Ragged(first, shared.value[3][items])

    def count(_: int, block: Bitext) -> list[Array]:
        return [np.stack([np.bincount(side.items, minlength=len(words)) for side in (block.source, block.target)])]

    bitext = corpus.bitext.map(
        lambda own: own._replace(source=in_units(own.source), target=in_units(own.target))
    ).cache()
    before = np.pad([known.source_counts, known.target_counts], ((0, 0), (0, len(words) - len(known))))
    vocabulary = Vocabulary(words, *np.maximum(bitext.rows(count).treeReduce(np.add), before))
    return _with_vocabulary(corpus, vocabulary)._replace(bitext=bitext, alone=corpus.alone.map(in_units))


def _in_units(worded: Worded, settings: ModelSettings, seed: int) -> Worded:
    """Only the moses tokenizer cuts text into characters. With `none`, the user's own words stand."""
    corpus, vocabulary = worded.corpus, worded.corpus.lexicon.vocabulary
    if worded.rules.tokenizer == "none" or not (settings.has("subwords") or settings.join_characters):
        return worded
    if settings.join_characters is False:
        return worded.after([Choice.given("join_characters", False)])
    counts, joinable = np.stack([vocabulary.source_counts, vocabulary.target_counts]), units.joinable(vocabulary.words)
    size, share = counts[:, joinable].sum(), max(counts[:, joinable].sum(axis=1) / counts.sum(axis=1))
    if not size or not (settings.join_characters or (share >= UNSPACED_SHARE and size >= subwords.FEWEST_WORDS)):
        return worded

    def sample(block: Bitext) -> Bitext:
        return sample_of(block, UNIT_SAMPLE / size, seed + 3)

    pairs, count = join(corpus.bitext.map(sample).collect()), int(UNITS_PER_ROOT * min(size, UNIT_SAMPLE) ** 0.5)
    listing = units.learn_units(concatenate([pairs.source, pairs.target]), vocabulary.words, count)
    why = f"{share:.0%} of one side's tokens are characters of a script without spaces"
    choice = Choice(setting="join_characters", value=True, reason=why)
    return worded.after([choice], _joined(corpus, listing), units=listing) if listing else worded


def _subword_choices(vocabulary: Vocabulary, unknown: float, settings: ModelSettings) -> list[Choice]:
    """The number of pieces and, unless that is 0, the sides."""
    why = f"{unknown:.1%} of new source words will be unknown, and subwords pay from {subwords.MANY_UNKNOWN:.0%}"
    if settings.subwords == 0:
        return [Choice.given("subwords", 0)]
    if not (settings.subwords or settings.subword_sides):
        if not settings.has("subwords"):
            return [Choice(setting="subwords", value=0, reason="they are not among the extras")]
        if vocabulary.source_counts.sum() < subwords.FEWEST_WORDS:
            return [Choice(setting="subwords", value=0, reason="the corpus is too small to learn pieces from")]
        if unknown < subwords.MANY_UNKNOWN:
            return [Choice(setting="subwords", value=0, reason=why)]
    if settings.subword_sides:
        sides = Choice.given("subword_sides", settings.subword_sides)
    elif subwords.share_alphabet(vocabulary):
        sides = Choice(setting="subword_sides", value="both", reason="the two languages share an alphabet")
    else:
        sides = Choice(setting="subword_sides", value="source", reason="the two languages have different alphabets")
    if settings.subwords:
        return [Choice.given("subwords", settings.subwords), sides]
    return [Choice(setting="subwords", value=subwords.usual_size(vocabulary, sides.value), reason=why), sides]


def _replaced(corpus: Corpus, source: Ragged, target: Ragged | None = None) -> Corpus:
    """Put each word's parts in its place."""
    parts = corpus.bitext.context.broadcast((source, target))

    def of_target(words: Ragged) -> Ragged:
        return words if parts.value[1] is None else expanded(words, parts.value[1])

    def of_pairs(block: Bitext) -> Bitext:
        return block._replace(source=expanded(block.source, parts.value[0]), target=of_target(block.target))

    return corpus._replace(bitext=corpus.bitext.map(of_pairs).cache(), alone=corpus.alone.map(of_target))


def _in_subwords(worded: Worded, settings: ModelSettings) -> Worded:
    vocabulary = worded.corpus.lexicon.vocabulary
    choices = _subword_choices(vocabulary, worded.unknown_share, settings)
    if not choices[0].value:
        return worded.after(choices)
    size, sides = (choice.value for choice in choices)
    if not (pieces := subwords.pieces_of(vocabulary, sides, size)):
        return worded.after([Choice(setting="subwords", value=0, reason="no word can be cut")])
    cuts = subwords.cuts_of(vocabulary, pieces, sides)
    corpus = _with_vocabulary(_replaced(worded.corpus, cuts.source, cuts.target), cuts.vocabulary)
    return worded.after(choices, corpus, pieces=pieces, subword_sides=sides)


def _with_compounds_split(worded: Worded) -> Worded:
    vocabulary = worded.corpus.lexicon.vocabulary
    if (share := compound_share(vocabulary)) < COMPOUNDING:
        return worded
    why = f"{share:.0%} of the long, rare source words are made of commoner ones"
    corpus = _replaced(worded.corpus, compound_parts(vocabulary))
    return worded.after([Choice(setting="extras", value="compounds", reason=why)], corpus, compounds=True)


def choose_words(corpus: Corpus, dev: Sequence[tuple[str, str]], settings: ModelSettings, seed: int) -> Worded:
    """Each step leaves the words alone unless the corpus, or the user, calls for it."""
    if corpus.linked and (settings.subwords or settings.subword_sides or settings.join_characters):
        raise InputError(
            "the links of --alignment are between tokens, which therefore cannot be cut or joined.\n"
            "Leave out either the links, or --subwords, --subword-sides and --join-characters."
        )
    worded = Worded(corpus, _rules(corpus), _unknown_share(corpus, dev), [])
    if corpus.linked:
        return worded
    worded = _in_subwords(_in_units(worded, settings, seed), settings)
    return _with_compounds_split(worded) if settings.has("compounds") and not worded.rules.pieces else worded
