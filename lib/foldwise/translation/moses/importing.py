"""A Moses system as a Foldwise model. Its tables and language models are held in memory while they are converted."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Array, join, lengths
from foldwise.corpus.spelling import Numbering, unescape, unescape_tokenised
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.errors import InputError
from foldwise.files.paths import InputFile
from foldwise.progress import log
from foldwise.translation.lm.arpa import read_arpa
from foldwise.translation.model.folder import ngram_path, write_table, write_words
from foldwise.translation.model.limits import MAX_DISTORTION, MAX_POP_LIMIT
from foldwise.translation.model.manifest import LanguageModelEntry, ModelManifest
from foldwise.translation.model.model import SearchRules, TextRules, Weights
from foldwise.translation.moses.ini import (
    BLOCK_REORDERING,
    LANGUAGE_MODELS,
    PENALTIES,
    TABLE,
    WORD_REORDERING,
    Feature,
    MosesIni,
)
from foldwise.translation.moses.tables import read_table
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.scoring import CLASSIC
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS, PhraseTable, pair_keys

LONGEST_PHRASE = 20  # source words, unless moses.ini says otherwise


def _reordering(file: InputFile, width: int, numbering: Numbering, keys: Array) -> Array:
    """Probabilities for the pairs with these keys. As in Moses, a pair that the file lacks is not scored."""
    order = np.argsort(keys)
    ordered, values = keys[order], np.ones((len(keys), width), np.float32)
    for batch in read_table(file, width, numbering):
        own = pair_keys(batch)
        at = np.minimum(np.searchsorted(ordered, own), len(keys) - 1)
        values[order[at[ordered[at] == own]]] = batch.scores[ordered[at] == own]
    return values


def _table(ini: MosesIni, find: Callable[[Feature], InputFile], numbering: Numbering, weights: Weights) -> PhraseTable:
    (feature,) = ini.of_kind(TABLE)
    batches = [batch for batch in read_table(find(feature), len(feature.weights), numbering) if len(batch.keys)]
    if not batches:
        raise InputError(f"the phrase table {find(feature).name} is empty. Check its path in moses.ini.")
    table = tables.in_key_order(join(batches))
    longest = ini.numbers.get("max-phrase-length", LONGEST_PHRASE)
    table = tables.take(table, np.flatnonzero(lengths(table.source) <= max(longest, 1)))
    weights["TranslationModel0"] = feature.weights
    by_words, by_blocks = ini.reordering(WORD_REORDERING), ini.reordering(BLOCK_REORDERING)
    columns = [table.reordering]
    models = [(by_words, BLOCK_PREVIOUS), (by_blocks, ORIENTATIONS - BLOCK_PREVIOUS)]
    for number, (own, width) in enumerate(models[: 2 if by_blocks else len(by_words)]):
        weights[f"LexicalReordering{number}"] = own[0].weights if own else [0.0] * width
        absent = np.ones((len(table.keys), width), np.float32)
        columns.append(_reordering(find(own[0]), width, numbering, pair_keys(table)) if own else absent)
    return table._replace(reordering=np.hstack(columns))


def _search_rules(ini: MosesIni) -> SearchRules:
    limit = ini.numbers.get("distortion-limit", -1)
    if not 0 <= limit <= MAX_DISTORTION:
        log.warning(f"moses.ini allows longer jumps than Foldwise does: the distortion limit is now {MAX_DISTORTION}.")
        limit = MAX_DISTORTION
    per_phrase = int(float(ini.of_kind(TABLE)[0].settings.get("table-limit", 20)))
    pop_limit = min(max(ini.numbers.get("cube-pruning-pop-limit", SearchRules.pop_limit), 1), MAX_POP_LIMIT)
    return SearchRules(limit, per_phrase if 0 < per_phrase < 10**6 else 10**6, pop_limit)


def import_moses(
    ini: MosesIni, find: Callable[[Feature], InputFile], text: TextRules, encoding: str | None, folder: Path
) -> ModelManifest:
    """Write the model's files, and return its manifest."""
    numbering = Numbering(
        unescape if ini.escaped else unescape_tokenised if text.tokenizer == "moses" else str, encoding
    )
    weights: Weights = {f"{kind}0": next((own.weights for own in ini.of_kind(kind)), [0.0]) for kind in PENALTIES}
    table = _table(ini, find, numbering, weights)
    language_models = []
    for number, feature in enumerate(ini.of_kind(*LANGUAGE_MODELS)):
        ngrams = read_arpa(find(feature), numbering, int(float(feature.settings.get("order", 0))))
        np.save(ngram_path(folder, number), ngrams.slots)
        language_models.append(LanguageModelEntry(stream="words", order=ngrams.order, homes=ngrams.homes))
        weights[f"LM{number}"] = feature.weights
    words = numbering.words
    # How many pairs a word is in stands in for its frequency, which only truecasing asks for.
    write_words(
        folder,
        Vocabulary(words, *(np.bincount(side.items, minlength=len(words)) for side in (table.source, table.target))),
    )
    width = table.scores.shape[1]
    features = [*CLASSIC, "penalty"][:width] if width in (4, 5) else [f"score{i + 1}" for i in range(width)]
    entry = write_table(folder, 0, [table], features)
    return ModelManifest(
        counts={"phrase_pairs": entry.pairs},
        weights=weights,
        search=_search_rules(ini),
        text=text,
        tables=[entry],
        language_models=language_models,
    )
