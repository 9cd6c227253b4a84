"""Cutting a model down to what one input needs, so that the rest need not be shipped.

Tables keep the input's phrases. The language model of words keeps the n-grams of words that can be in a translation.
Any text needs nearly every class, so the models of classes stay whole.
"""

from collections.abc import Iterator, Sequence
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
from foldwise.files.paths import link_or_copy
from foldwise.files.references import SUFFIX, references_in
from foldwise.progress import log
from foldwise.translation.decode.options import span_keys
from foldwise.translation.lm.packing import entries_of, slots_of
from foldwise.translation.lm.table import PACKED_LOAD, homes_for, in_key_order
from foldwise.translation.memory.aids import open_aids
from foldwise.translation.model.folder import assemble, ngram_path, open_ngrams, open_table, write_table
from foldwise.translation.model.manifest import DATA, MODEL, LanguageModelEntry, ModelManifest, TableEntry
from foldwise.translation.model.model import Table
from foldwise.translation.phrases.table import PhraseTable
from foldwise.translation.segments.engine import Engine, Kind, sentences_in
from foldwise.translation.segments.searching import term_words
from foldwise.translation.segments.stages import LineBlocks


def _is_cut(name: str, manifest: ModelManifest) -> bool:
    of_words = [f"lm{at}.npy" for at, entry in enumerate(manifest.language_models) if entry.stream == "words"]
    return name.startswith("table") or name in of_words


def searched_bytes(manifest: ModelManifest) -> int:
    """The size of what can be cut down."""
    return sum(own["bytes"] for name, own in manifest.files.items() if _is_cut(name, manifest))


def table_blocks(run: Run, table: Table, count: int) -> Blocks[PhraseTable]:
    """Cut into equal ranges of keys. The driver reads the mapped table one range at a time."""
    shards = run.distribute((at, 0, table.shard(at, count)) for at in range(count))
    return Blocks.gather(shards, count).map(lambda got: got[0])


def _needs(
    run: Run, manifest: ModelManifest, folder: Path, lines: LineBlocks, aids: Path | None, kind: Kind
) -> tuple[Blocks[KeyArray], BoolArray]:
    """The keys of the input's phrases, and the words that it, its terms and its near matches could give the output."""
    longest = max(len(entry.pairs_by_source_length) for entry in manifest.tables)
    wording = manifest.changed(tables=[], language_models=[], context=[])
    unneeded = {
        name.partition("/")[0] for name in manifest.files if name.startswith(("table", "lm", *manifest.context))
    }
    model, given = ship_folder(run, folder, without=[DATA, *unneeded]), aids and ship_folder(run, aids)

    def needs(chunks: list[tuple[int, Sequence[str]]]) -> tuple[Tally, Array]:
        engine = Engine(assemble(model.folder(), wording), open_aids(given and given.folder()))
        codec, texts = engine.codec(), (text for _, own in chunks for text in own)
        sentences = [own for text in texts for own in sentences_in(engine.parts(text, codec, kind)) if own.words]
        offered = [one.target for own in engine.examples(sentences, codec) for one in own]
        terms = (text for own in sentences for term in own.terms.values() for text in term.translations)
        source, target = (
            codec.encode([own.words for own in sentences]),
            [*offered, *(term_words(t, codec) for t in terms)],
        )
        words = np.isin(np.arange(len(engine.model.vocabulary)), np.append(source.items, codec.encode(target).items))
        return Tally(distinct(span_keys(source, max(longest, 1)).ravel())), words

    found = lines.map(needs).cache()
    keys = summed(found.map(lambda own: own[0])).map(lambda own: own.keys).cache()
    return keys, reduced(found.map(lambda own: own[1]), np.logical_or.reduce)


def _cut_table(
    whole: Path, small: Path, at: int, entry: TableEntry, keys: Blocks[KeyArray], words: Array
) -> TableEntry:
    """Also marks the words of the pairs that it keeps."""
    table = open_table(whole, at, entry)

    def shards() -> Iterator[PhraseTable]:
        for shard in map(table.with_keys, keys.stream()):
            words[shard.target.items] = True
            yield shard

    return write_table(small, at, shards(), entry.features)


def _cut_ngrams(whole: Path, small: Path, at: int, entry: LanguageModelEntry, words: BoolArray) -> LanguageModelEntry:
    entries = in_key_order(entries_of(open_ngrams(whole, at, entry), words))
    homes = homes_for(len(entries), PACKED_LOAD)
    np.save(ngram_path(small, at), slots_of(entries, homes, entry.word_bits))
    return entry.changed(homes=homes)


def filter_model(
    run: Run, manifest: ModelManifest, folder: Path, lines: LineBlocks, aids: Path | None, kind: Kind
) -> Path:
    """A temporary model that translates these lines as the whole one does."""
    (keys, words), small = _needs(run, manifest, folder, lines, aids, kind), run.scratch()
    words[:RESERVED], elsewhere = True, references_in(folder)
    for name in manifest.files:
        if not _is_cut(name, manifest):
            own = name + SUFFIX * (name in elsewhere)
            link_or_copy(folder / own, small / own)
        elif name in elsewhere:
            elsewhere[name].download(run.remote, folder / name)
    tables = [_cut_table(folder, small, at, entry, keys, words) for at, entry in enumerate(manifest.tables)]
    ngrams = [
        _cut_ngrams(folder, small, at, entry, words) if entry.stream == "words" else entry
        for at, entry in enumerate(manifest.language_models)
    ]
    files = {name: own for name, own in manifest.files.items() if not _is_cut(name, manifest)} | checksums_in(small)
    cut = manifest.changed(tables=tables, language_models=ngrams, files=files)
    write_manifest(small, cut, MODEL, files)
    before, after = (sum(entry.pairs for entry in own.tables) for own in (manifest, cut))
    log.info(f"  the input needs {after:,} of {before:,} phrase pairs, and {words.sum():,} of {len(words):,} words")
    return small
