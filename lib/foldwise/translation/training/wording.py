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
from foldwise.thresholds import (
    COMPOUNDING,
    FEWEST_TOKENS_TO_SEGMENT,
    MANY_UNKNOWN,
    UNIT_SAMPLE,
    UNITS_PER_ROOT,
    UNSPACED_SHARE,
)
from foldwise.translation.decode.text import Codec
from foldwise.translation.model.manifest import Choice
from foldwise.translation.model.model import TextRules
from foldwise.translation.training.settings import ModelSettings
from foldwise.translation.words import subwords, units
from foldwise.translation.words.compounds import compound_parts, compound_share


class WordedCorpus(NamedTuple):
    corpus: Corpus  # in the model's words
    rules: TextRules  # which turn new text into the same words
    unknown_share: float  # of the source's tokens in new text
    choices: list[Choice]

    def updated(self, choices: list[Choice], corpus: Corpus | None = None, **rules: Any) -> "WordedCorpus":
        """Return a copy with further choices, and with the corpus and the rules that they led to."""
        changed_rules = dataclasses.replace(self.rules, **rules)
        return WordedCorpus(corpus or self.corpus, changed_rules, self.unknown_share, [*self.choices, *choices])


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


def join_corpus(corpus: Corpus, listing: str) -> Corpus:
    """Join the corpus's tokens into the listed units. A token keeps its count, even where it is now part of a unit."""
    tokens = corpus.lexicon.vocabulary
    inventory = units.parse_units(listing)
    ids = dict(tokens.ids)
    unit_ids = [ids.setdefault(spelling, len(ids) + RESERVED) for spelling in inventory.spellings]
    words = [*tokens.words[:RESERVED], *ids]
    # `units.joined` numbers the units after the tokens, but a unit may be spelt like a token, and then takes its id.
    new_ids = np.append(np.arange(len(tokens)), unit_ids).astype(np.int32)
    shared = corpus.bitext.context.broadcast((units.codes_of(tokens.words), inventory.keys, inventory.scores, new_ids))

    def join_text(text: Ragged) -> Ragged:
        codes, keys, scores, word_ids = shared.value
        first, items = units.joined(text, codes, keys, scores)
        return Ragged(first, word_ids[items])

    def join_pairs(block: Bitext) -> Bitext:
        return block._replace(source=join_text(block.source), target=join_text(block.target))

    def count_words(_: int, block: Bitext) -> list[Array]:
        return [np.stack([np.bincount(side.items, minlength=len(words)) for side in (block.source, block.target)])]

    bitext = corpus.bitext.map(join_pairs).cache()
    old_counts = np.pad([tokens.source_counts, tokens.target_counts], ((0, 0), (0, len(words) - len(tokens))))
    new_counts = bitext.rows(count_words).treeReduce(np.add)
    source_counts, target_counts = np.maximum(new_counts, old_counts)
    vocabulary = Vocabulary(words, source_counts, target_counts)
    return _with_vocabulary(corpus, vocabulary)._replace(bitext=bitext, alone=corpus.alone.map(join_text))


def _in_units(worded: WordedCorpus, settings: ModelSettings, seed: int) -> WordedCorpus:
    """Join the characters of scripts without spaces, if there are many.

    Only the moses tokenizer cuts text into characters. With `none`, the user's words stand.
    """
    if worded.rules.tokenizer == "none" or not (settings.has("subwords") or settings.join_characters):
        return worded
    if settings.join_characters is False:
        return worded.updated([Choice.given("join_characters", False)])
    corpus = worded.corpus
    vocabulary = corpus.lexicon.vocabulary
    counts = np.stack([vocabulary.source_counts, vocabulary.target_counts])
    joinable_counts = counts[:, units.joinable(vocabulary.words)]
    joinable_tokens = joinable_counts.sum()
    share = max(joinable_counts.sum(axis=1) / counts.sum(axis=1))
    is_called_for = share >= UNSPACED_SHARE and joinable_tokens >= FEWEST_TOKENS_TO_SEGMENT
    if not joinable_tokens or not (settings.join_characters or is_called_for):
        return worded

    def sample(block: Bitext) -> Bitext:
        return sample_of(block, UNIT_SAMPLE / joinable_tokens, seed + 3)

    pairs = join(corpus.bitext.map(sample).collect())
    unit_count = int(UNITS_PER_ROOT * min(joinable_tokens, UNIT_SAMPLE) ** 0.5)
    listing = units.learn_units(concatenate([pairs.source, pairs.target]), vocabulary.words, unit_count)
    if not listing:
        return worded
    why = f"{share:.0%} of one side's tokens are characters of a script without spaces"
    choice = Choice(setting="join_characters", value=True, reason=why)
    return worded.updated([choice], join_corpus(corpus, listing), units=listing)


def _subword_choices(vocabulary: Vocabulary, unknown: float, settings: ModelSettings) -> list[Choice]:
    """Choose the size of the BPE vocabulary and, unless that is 0, the sides to cut."""
    why = f"{unknown:.1%} of new source words will be unknown, and subwords pay from {MANY_UNKNOWN:.0%}"
    if settings.subwords == 0:
        return [Choice.given("subwords", 0)]
    if not (settings.subwords or settings.subword_sides):
        if not settings.has("subwords"):
            return [Choice(setting="subwords", value=0, reason="they are not among the extras")]
        if vocabulary.source_counts.sum() < FEWEST_TOKENS_TO_SEGMENT:
            return [Choice(setting="subwords", value=0, reason="the corpus is too small to learn pieces from")]
        if unknown < MANY_UNKNOWN:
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


def _split_words(corpus: Corpus, source: Ragged, target: Ragged | None = None) -> Corpus:
    """Put each word's parts in its place. `source` and `target` have the ids of the parts, by word id."""
    shared = corpus.bitext.context.broadcast((source, target))

    def split_target(text: Ragged) -> Ragged:
        _, target_parts = shared.value
        return text if target_parts is None else expanded(text, target_parts)

    def split_pairs(block: Bitext) -> Bitext:
        source_parts, _ = shared.value
        return block._replace(source=expanded(block.source, source_parts), target=split_target(block.target))

    return corpus._replace(bitext=corpus.bitext.map(split_pairs).cache(), alone=corpus.alone.map(split_target))


def _in_subwords(worded: WordedCorpus, settings: ModelSettings) -> WordedCorpus:
    vocabulary = worded.corpus.lexicon.vocabulary
    choices = _subword_choices(vocabulary, worded.unknown_share, settings)
    size = choices[0].value
    if not size:
        return worded.updated(choices)
    sides = choices[1].value
    bpe_model = subwords.learn_bpe(vocabulary, sides, size)
    if not bpe_model:
        return worded.updated([Choice(setting="subwords", value=0, reason="no word can be cut")])
    cuts = subwords.cut_vocabulary(vocabulary, bpe_model, sides)
    corpus = _with_vocabulary(_split_words(worded.corpus, cuts.source, cuts.target), cuts.vocabulary)
    return worded.updated(choices, corpus, pieces=bpe_model, subword_sides=sides)


def _with_compounds_split(worded: WordedCorpus) -> WordedCorpus:
    vocabulary = worded.corpus.lexicon.vocabulary
    share = compound_share(vocabulary)
    if share < COMPOUNDING:
        return worded
    why = f"{share:.0%} of the long, rare source words are made of commoner ones"
    corpus = _split_words(worded.corpus, compound_parts(vocabulary))
    return worded.updated([Choice(setting="extras", value="compounds", reason=why)], corpus, compounds=True)


def choose_words(corpus: Corpus, dev: Sequence[tuple[str, str]], settings: ModelSettings, seed: int) -> WordedCorpus:
    """Join characters, cut subwords and split compounds, each only if the corpus or the user calls for it."""
    if corpus.linked and (settings.subwords or settings.subword_sides or settings.join_characters):
        raise InputError(
            "the links of --alignment are between tokens, which therefore cannot be cut or joined.\n"
            "Leave out either the links, or --subwords, --subword-sides and --join-characters."
        )
    worded = WordedCorpus(corpus, _rules(corpus), _unknown_share(corpus, dev), [])
    if corpus.linked:
        return worded
    worded = _in_units(worded, settings, seed)
    worded = _in_subwords(worded, settings)
    if settings.has("compounds") and not worded.rules.pieces:
        worded = _with_compounds_split(worded)
    return worded
