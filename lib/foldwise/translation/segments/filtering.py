"""Cutting a model down to what one input needs, so that the rest need not be shipped.

Tables keep the input's phrases. The language model of words keeps the n-grams of words that can be in a translation.
Any text needs nearly every class, so the models of classes stay whole.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, KeyArray
from foldwise.arrays.keys import distinct
from foldwise.arrays.tally import Tally
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import reduced, summed
from foldwise.cluster.run import Run
from foldwise.cluster.shipping import ship_folder
from foldwise.corpus.vocabulary import RESERVED
from foldwise.files.manifest import checksums_in, write_manifest
from foldwise.files.references import SUFFIX, references_in
from foldwise.progress import log
from foldwise.storage.paths import link_or_copy
from foldwise.translation.decode.options import span_keys
from foldwise.translation.lm.packing import entries_of, slots_of
from foldwise.translation.lm.table import PACKED_LOAD, homes_for, in_key_order
from foldwise.translation.memory.aids import open_aids
from foldwise.translation.model.folder import assemble, ngram_path, open_ngrams, open_table, write_table
from foldwise.translation.model.manifest import DATA, MODEL, LanguageModelEntry, ModelManifest, TableEntry
from foldwise.translation.model.model import ModelTable
from foldwise.translation.phrases.table import PhraseTable
from foldwise.translation.segments.engine import Engine, Kind
from foldwise.translation.segments.sentence import sentences_in
from foldwise.translation.segments.stages import LineBlocks
from foldwise.translation.segments.words import term_words


def _is_cut(name: str, manifest: ModelManifest) -> bool:
    entries = enumerate(manifest.language_models)
    word_models = [f"lm{number}.npy" for number, entry in entries if entry.stream == "words"]
    return name.startswith("table") or name in word_models


def searched_bytes(manifest: ModelManifest) -> int:
    """Return the size of what can be cut down."""
    return sum(facts["bytes"] for name, facts in manifest.files.items() if _is_cut(name, manifest))


def table_blocks(run: Run, table: ModelTable, count: int) -> Blocks[PhraseTable]:
    """Cut a table into equal ranges of keys. The driver reads the mapped table one range at a time."""
    shards = run.distribute((number, 0, table.shard(number, count)) for number in range(count))
    return Blocks.gather(shards, count).map(lambda received: received[0])


def _needs_of(engine: Engine, texts: Iterable[str], kind: Kind, longest: int) -> tuple[Tally, Array]:
    """Return what `_needs` does, for one block of texts."""
    codec = engine.codec()
    sentences = []
    for text in texts:
        sentences += [sentence for sentence in sentences_in(engine.parts(text, codec, kind)) if sentence.words]
    fuzzy_matches = engine.fuzzy_matches(sentences, codec)
    targets = [example.target for matches in fuzzy_matches for example in matches]
    without_dictionary = [sentence.words for sentence in sentences]  # a later correction may set it aside
    engine.consult_dictionary(sentences, fuzzy_matches, codec)
    for sentence in sentences:
        for term in sentence.terms.values():
            targets += [term_words(translation, codec) for translation in term.translations]
    source = codec.encode([*without_dictionary, *(sentence.words for sentence in sentences if sentence.terms)])
    word_ids = np.append(source.items, codec.encode(targets).items)
    is_needed = np.isin(np.arange(len(engine.model.vocabulary)), word_ids)
    return Tally(distinct(span_keys(source, max(longest, 1)).ravel())), is_needed


def _needs(
    run: Run, manifest: ModelManifest, folder: Path, lines: LineBlocks, aids: Path | None, kind: Kind
) -> tuple[Blocks[KeyArray], BoolArray]:
    """Return the keys of the input's phrases, and the words that it, its terms and its fuzzy matches could output."""
    longest = max(len(entry.pairs_by_source_length) for entry in manifest.tables)
    wording = manifest.changed(tables=[], language_models=[], context=[])
    unneeded = {
        name.partition("/")[0] for name in manifest.files if name.startswith(("table", "lm", *manifest.context))
    }
    shipped_model = ship_folder(run, folder, without=[DATA, *unneeded])
    shipped_aids = ship_folder(run, aids) if aids else None

    def needs(chunks: list[tuple[int, Sequence[str]]]) -> tuple[Tally, Array]:
        model = assemble(shipped_model.folder(), wording)
        engine = Engine(model, open_aids(shipped_aids.folder() if shipped_aids else None))
        return _needs_of(engine, (text for _, texts in chunks for text in texts), kind, longest)

    by_block = lines.map(needs).cache()
    keys = summed(by_block.map(lambda needed: needed[0])).map(lambda tally: tally.keys).cache()
    words = reduced(by_block.map(lambda needed: needed[1]), np.logical_or.reduce)
    return keys, words


def _cut_table(
    whole: Path, small: Path, number: int, entry: TableEntry, keys: Blocks[KeyArray], words: Array
) -> TableEntry:
    """Write the pairs that have these keys, and mark their target words in `words`."""
    table = open_table(whole, number, entry)

    def shards() -> Iterator[PhraseTable]:
        for shard in map(table.with_keys, keys.stream()):
            words[shard.target.items] = True
            yield shard

    return write_table(small, number, shards(), entry.features)


def _cut_ngrams(
    whole: Path, small: Path, number: int, entry: LanguageModelEntry, words: BoolArray
) -> LanguageModelEntry:
    entries = in_key_order(entries_of(open_ngrams(whole, number, entry), words))
    homes = homes_for(len(entries), PACKED_LOAD)
    np.save(ngram_path(small, number), slots_of(entries, homes, entry.word_bits))
    return entry.changed(homes=homes)


def filter_model(
    run: Run, manifest: ModelManifest, folder: Path, lines: LineBlocks, aids: Path | None, kind: Kind
) -> Path:
    """Write a temporary model that translates these lines as the whole one does, and return its folder."""
    keys, words = _needs(run, manifest, folder, lines, aids, kind)
    words[:RESERVED] = True
    small = run.scratch()
    references = references_in(folder)
    for name in manifest.files:
        if not _is_cut(name, manifest):
            stored_name = name + SUFFIX if name in references else name
            link_or_copy(folder / stored_name, small / stored_name)
        elif name in references:
            references[name].download(run.open, folder / name)
    tables = [_cut_table(folder, small, number, entry, keys, words) for number, entry in enumerate(manifest.tables)]
    ngrams = [
        _cut_ngrams(folder, small, number, entry, words) if entry.stream == "words" else entry
        for number, entry in enumerate(manifest.language_models)
    ]
    uncut_files = {name: facts for name, facts in manifest.files.items() if not _is_cut(name, manifest)}
    files = uncut_files | checksums_in(small)
    write_manifest(small, manifest.changed(tables=tables, language_models=ngrams, files=files), MODEL, files)
    before = sum(entry.pairs for entry in manifest.tables)
    after = sum(entry.pairs for entry in tables)
    log.info(f"  the input needs {after:,} of {before:,} phrase pairs, and {words.sum():,} of {len(words):,} words")
    return small
