"""A Moses system as a Foldwise model. Its tables and language models are held in memory while they are converted."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Array, join, lengths
from foldwise.corpus.spelling import Numbering, unescape, unescape_tokenised
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.errors import InputError
from foldwise.progress import log
from foldwise.storage.paths import InputFile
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
    MosesFeature,
    MosesIni,
)
from foldwise.translation.moses.tables import read_table
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.scoring import CLASSIC
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS, PhraseTable, pair_keys

LONGEST_PHRASE = 20  # source words, unless moses.ini says otherwise
NO_TABLE_LIMIT = 10**6  # translations of a phrase: as good as all


def _reordering(file: InputFile, width: int, numbering: Numbering, keys: Array) -> Array:
    """Read the probabilities of the pairs with these keys. As in Moses, a pair that the file lacks is not scored."""
    order = np.argsort(keys)
    ordered = keys[order]
    values = np.ones((len(keys), width), np.float32)
    for batch in read_table(file, width, numbering):
        batch_keys = pair_keys(batch)
        places = np.minimum(np.searchsorted(ordered, batch_keys), len(keys) - 1)
        in_table = ordered[places] == batch_keys
        values[order[places[in_table]]] = batch.scores[in_table]
    return values


def _table(
    ini: MosesIni, find: Callable[[MosesFeature], InputFile], numbering: Numbering, weights: Weights
) -> PhraseTable:
    """Read the phrase table with its reordering tables, and add their weights to `weights`."""
    (feature,) = ini.of_kind(TABLE)
    batches = [batch for batch in read_table(find(feature), len(feature.weights), numbering) if len(batch.keys)]
    if not batches:
        raise InputError(f"the phrase table {find(feature).name} is empty. Check its path in moses.ini.")
    table = tables.in_key_order(join(batches))
    longest = ini.numbers.get("max-phrase-length", LONGEST_PHRASE)
    table = tables.take(table, np.flatnonzero(lengths(table.source) <= max(longest, 1)))
    weights["TranslationModel0"] = feature.weights

    # The hierarchical model's columns follow the word-based one's, which are then needed even if they score nothing.
    by_words = ini.reordering(WORD_REORDERING)
    by_blocks = ini.reordering(BLOCK_REORDERING)
    models = []
    if by_words or by_blocks:
        models.append((by_words, BLOCK_PREVIOUS))
    if by_blocks:
        models.append((by_blocks, ORIENTATIONS - BLOCK_PREVIOUS))
    columns = [table.reordering]
    for number, (declared, width) in enumerate(models):
        if declared:
            weights[f"LexicalReordering{number}"] = declared[0].weights
            columns.append(_reordering(find(declared[0]), width, numbering, pair_keys(table)))
        else:
            weights[f"LexicalReordering{number}"] = [0.0] * width
            columns.append(np.ones((len(table.keys), width), np.float32))
    return table._replace(reordering=np.hstack(columns))


def _search_rules(ini: MosesIni) -> SearchRules:
    limit = ini.numbers.get("distortion-limit", -1)
    if not 0 <= limit <= MAX_DISTORTION:
        log.warning(f"moses.ini allows longer jumps than Foldwise does: the distortion limit is now {MAX_DISTORTION}.")
        limit = MAX_DISTORTION
    table_limit = int(float(ini.of_kind(TABLE)[0].settings.get("table-limit", 20)))
    if not 0 < table_limit < NO_TABLE_LIMIT:
        table_limit = NO_TABLE_LIMIT
    pop_limit = ini.numbers.get("cube-pruning-pop-limit", SearchRules.pop_limit)
    pop_limit = min(max(pop_limit, 1), MAX_POP_LIMIT)
    return SearchRules(limit, table_limit, pop_limit)


def _unescaper(ini: MosesIni, text: TextRules) -> Callable[[str], str]:
    if ini.escaped:
        return unescape
    return unescape_tokenised if text.tokenizer == "moses" else str


def _score_names(width: int) -> list[str]:
    if width == 4:
        return list(CLASSIC)
    if width == 5:
        return [*CLASSIC, "penalty"]
    return [f"score{number}" for number in range(1, width + 1)]


def import_moses(
    ini: MosesIni, find: Callable[[MosesFeature], InputFile], text: TextRules, encoding: str | None, folder: Path
) -> ModelManifest:
    """Write the model's files, and return its manifest."""
    numbering = Numbering(_unescaper(ini, text), encoding)
    weights: Weights = {}
    for kind in PENALTIES:
        declared = ini.of_kind(kind)
        weights[f"{kind}0"] = declared[0].weights if declared else [0.0]
    table = _table(ini, find, numbering, weights)
    language_models = []
    for number, feature in enumerate(ini.of_kind(*LANGUAGE_MODELS)):
        order = int(float(feature.settings.get("order", 0)))
        ngrams = read_arpa(find(feature), numbering, order)
        np.save(ngram_path(folder, number), ngrams.slots)
        language_models.append(LanguageModelEntry(stream="words", order=ngrams.order, homes=ngrams.homes))
        weights[f"LM{number}"] = feature.weights
    words = numbering.words
    # How many pairs a word is in stands in for its frequency, which only truecasing asks for.
    source_counts = np.bincount(table.source.items, minlength=len(words))
    target_counts = np.bincount(table.target.items, minlength=len(words))
    write_words(folder, Vocabulary(words, source_counts, target_counts))
    features = _score_names(table.scores.shape[1])
    entry = write_table(folder, 0, [table], features)
    return ModelManifest(
        counts={"phrase_pairs": entry.pairs},
        weights=weights,
        search=_search_rules(ini),
        text=text,
        tables=[entry],
        language_models=language_models,
    )
