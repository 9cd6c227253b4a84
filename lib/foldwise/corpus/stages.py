"""Preparing a corpus on Spark: blocks of records in, blocks of word ids out."""

import functools
import hashlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import RDD

from foldwise.arrays.flat import BoolArray, Ragged
from foldwise.arrays.keys import distinct
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints
from foldwise.cluster.exchanges import all_reduce, reduced
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.cleaning import RECORDS, TextBlock, clean, pair_keys, token_counts, without, word_counts
from foldwise.corpus.links import LinkCheck, raise_for_links
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CleaningSettings, CorpusCounts
from foldwise.corpus.words import (
    Lexicon,
    build_lexicon,
    compressed,
    expanded,
    merge_counts,
    renumber,
    tokens_of,
    word_index,
)
from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.files.paths import InputFile
from foldwise.formats.records import REVIEW_ADVICE, UNREVIEWED
from foldwise.progress import log

# A short pair, such as a button's label, recurs because it is the usual translation. A sentence recurs by being copied.
SENTENCE = 6  # source tokens
MANY_COPIES, FEWEST_COPIES = 0.1, 200  # a share of the pairs, and a number


class Extent(NamedTuple):
    pairs: int
    alone: int
    size: int  # in bytes


class Corpus(NamedTuple):
    text: Blocks[TextBlock]
    bitext: Blocks[Bitext]
    alone: Blocks[Ragged]  # further target text
    lexicon: Lexicon
    settings: CleaningSettings  # with the languages and the tokenizer that the files named
    counts: CorpusCounts
    origins: Sequence[str]
    linked: bool  # whether the user gave the links


class Cleaned(NamedTuple):
    text: Blocks[TextBlock]  # cached
    extent: Extent
    settings: CleaningSettings
    origins: Sequence[str]
    for_training: bool
    alignment_name: str = ""


class _Findings(NamedTuple):
    words: bytes  # their counts, `compressed`
    counts: Counter[str]
    reasons: Counter[str]
    link_checks: list[LinkCheck]


def to_blocks(tables: RDD[pa.Table], extent: Extent, count: int) -> Blocks[pa.Table]:
    """Give each block an equal run of the pairs, and of the further target text."""

    def cut(table: pa.Table) -> Iterator[tuple[int, int, pa.Table]]:
        alone, lines = table["alone"][0].as_py(), table["line"].to_numpy()
        blocks = (lines - 1) * count // (extent.alone if alone else extent.pairs)
        for block in np.unique(blocks).tolist():
            yield block, int(lines[0]) + alone * extent.pairs, table.filter(blocks == block)

    return Blocks.gather(tables.flatMap(cut), count).map(lambda got: pa.concat_tables([RECORDS.empty_table(), *got]))


def _repeats(block: TextBlock, totals: list[Totals]) -> BoolArray:
    """Which pairs repeat an earlier one. The earliest block that has a key owns it."""
    _, first = np.unique(pair_keys(block), return_index=True)
    repeats = np.ones(len(block.pairs), np.bool_)
    repeats[first[totals[0].owned]] = False
    return repeats


def _copies(block: TextBlock, totals: list[Totals]) -> BoolArray:
    return _repeats(block, totals) & (token_counts(block.pairs["source"]) >= SENTENCE)


def _without_repeats(cleaned: Cleaned, seen: Blocks[list[Totals]]) -> Blocks[TextBlock]:
    """Repeated pairs vouch for each other across folds, and spoil every estimate that rests on what was seen once."""
    text, asked, unwanted = cleaned.text, cleaned.settings.deduplicate, _repeats
    if asked is None and cleaned.for_training:
        count, unwanted = sum(text.map(lambda *own: int(_copies(*own).sum()), seen).collect()), _copies
        if asked := count >= max(MANY_COPIES * cleaned.extent.pairs, FEWEST_COPIES):
            log.info(f"  {count:,} sentence pairs repeat earlier ones, and are left out. --no-deduplicate keeps them.")
    if not asked:
        return text
    return text.map(lambda block, totals: without(block, unwanted(block, totals), "duplicate"), seen).cache()


def _findings(block: TextBlock, totals: list[Totals], natural: bool) -> _Findings:
    counts = Counter(pairs=len(block.pairs), distinct=int(totals[0].owned.sum()), alone=len(block.alone))
    reasons = Counter(block.dropped["reason"].to_pylist())
    checks = [block.link_check] if block.link_check else []
    return _Findings(compressed(word_counts(block, natural)), counts, reasons, checks)


def _merge(parts: list[_Findings]) -> _Findings:
    words, counts, reasons, checks = zip(*parts, strict=True)
    merged = compressed(merge_counts([*map(expanded, words)]))
    return _Findings(merged, sum(counts, Counter()), sum(reasons, Counter()), [*itertools.chain(*checks)])


def _report(found: _Findings, extent: Extent, lexicon: Lexicon) -> CorpusCounts:
    kept, vocabulary = found.counts["pairs"], lexicon.vocabulary
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in found.reasons.most_common())
    if extent.pairs and not kept:
        advice = "Check the files, and the limits set by --max-length and --max-ratio."
        if found.reasons[UNREVIEWED]:
            advice = REVIEW_ADVICE
        raise InputError(f"the corpus is empty: all {extent.pairs:,} pairs were dropped ({dropped}).\n{advice}")
    if not kept and not found.counts["alone"]:
        raise InputError("the text is empty: every line is blank. Check that it is the right file.")
    read = f"{extent.pairs:,} pairs" if extent.pairs else f"{extent.alone:,} lines"
    log.info(f"  read {read}" + (f"; dropped {dropped}" if dropped else "; dropped none"))
    if found.reasons[UNREVIEWED]:
        log.info(f"  {REVIEW_ADVICE}")
    share = 1 - found.counts["distinct"] / kept if kept else 0.0
    if share > 0.25:
        log.warning(f"{share:.0%} of the pairs are duplicates, which defeats cross-validation. Try --deduplicate.")
    for side, counts in (("source", vocabulary.source_counts), ("target", vocabulary.target_counts)):
        if kept >= 20 and counts.sum() < 1.2 * kept and not any(map(str.isascii, vocabulary.words[-10:])):
            log.warning(f"most {side} lines are a single token. If they are sentences, use --tokenizer moses.")
    return {
        "pairs_read": extent.pairs,
        "pairs_kept": kept,
        "dropped": dict(found.reasons),
        "duplicate_share": round(share, 4),
        "extra_target_lines": found.counts["alone"],
        "source_tokens": int(vocabulary.source_counts.sum()),
        "target_tokens": int(vocabulary.target_counts.sum()),
        "source_vocabulary": int(np.count_nonzero(vocabulary.source_counts)),
        "target_vocabulary": int(np.count_nonzero(vocabulary.target_counts)),
    }


def number_words(run: Run, cleaned: Cleaned) -> Corpus:
    """The driver holds the vocabulary, and nothing else that grows with the corpus."""
    text, extent, settings, origins, _, alignment_name = cleaned
    natural = settings.tokenizer != "none"
    seen = all_reduce(text.map(lambda block: [Tally(distinct(pair_keys(block)))]))
    text = _without_repeats(cleaned, seen)
    findings = text.map(lambda block, totals: _findings(block, totals, natural), seen)
    found = reduced(findings, _merge)
    raise_for_links(alignment_name, found.link_checks)
    lexicon = build_lexicon(expanded(found.words), natural)
    counts = _report(found, extent, lexicon)
    shared = run.spark.broadcast(
        (word_index(lexicon.vocabulary), {"source": lexicon.source_case, "target": lexicon.target_case})
    )

    def numbered(table: pa.Table, side: str) -> Ragged:
        return renumber(tokens_of(table[side]), shared.value[0], shared.value[1][side])

    def as_bitext(block: TextBlock) -> Bitext:
        lines = block.pairs["line"].to_numpy().copy()
        return Bitext(lines, numbered(block.pairs, "source"), numbered(block.pairs, "target"), block.links)

    alone = text.map(lambda block: numbered(block.alone, "target")).cache()
    return Corpus(text, text.map(as_bitext).cache(), alone, lexicon, settings, counts, origins, bool(alignment_name))


class Spooled(NamedTuple):
    """Records that have reached Spark, but are not yet cut into blocks."""

    tables: RDD[pa.Table]
    extent: Extent


def spool(run: Run, tables: Iterable[pa.Table]) -> Spooled:
    totals: Counter[str] = Counter()

    def counted() -> Iterator[pa.Table]:
        for table in filter(len, tables):
            kind = "alone" if table["alone"][0].as_py() else "pairs"
            totals.update({kind: len(table), "size": table["source"].nbytes + table["target"].nbytes})
            yield table

    return Spooled(run.distribute(counted()), Extent(totals["pairs"], totals["alone"], totals["size"]))


def prepare_records(run: Run, records: Spooled, settings: CleaningSettings, origins: Sequence[str]) -> Corpus:
    """As `prepare`, for pairs that come from no file."""
    tables = to_blocks(*records, block_count(run, records.extent.size))
    text = tables.map(lambda table: clean(table, settings, linked=False)).cache()
    return number_words(run, Cleaned(text, records.extent, settings, origins, for_training=True))


class _Contents(NamedTuple):
    """What reading the files showed."""

    extent: Extent
    blocks: int  # how many to cut the records into
    declared: dict[str, str | None]  # the languages and the tokenizer, which the files may have named
    origins: list[str]


def _read_on_driver(run: Run, files: CorpusFiles) -> Spooled:
    def required(tables: Iterator[pa.Table], given: Sequence[InputFile], complaint: str) -> Iterator[pa.Table]:
        first = next(filter(len, tables), None)
        if given and first is None:
            raise InputError(complaint.format(names(given)))
        yield from itertools.chain([] if first is None else [first], tables)

    paired = [*files.source, *files.target, *files.corpus]
    pairs = required(files.pairs(), paired, "the corpus is empty: there are no pairs in {}. Check the files.")
    alone = required(
        files.target_lines(), [] if paired else files.target_text, "{} is empty. Check that it is the right file."
    )
    return spool(run, itertools.chain(pairs, alone))


def _read(run: Run, files: CorpusFiles) -> tuple[RDD[pa.Table], _Contents]:
    if found := files.remote and files.remote.tables(files.reading):
        tables, extent = found.records, Extent(found.pairs, found.alone, found.size)
        files.origins, files.reading = found.origins, found.reading
    else:
        if files.remote:
            log.info("  the input cannot be read in splits: the driver reads it from the start")
        tables, extent = _read_on_driver(run, files)
    reading = files.reading
    declared = {
        "source_lang": reading.source_lang,
        "target_lang": reading.target_lang,
        "tokenizer": reading.tokenizer or files.settings.tokenizer_name,
    }
    return tables, _Contents(extent, block_count(run, extent.size), declared, files.origins)


def prepare(
    run: Run,
    files: CorpusFiles,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    held_out: Sequence[tuple[str, str]] = (),
    for_training: bool = False,
) -> Corpus:
    """Read, tokenise, clean and number."""
    if checkpoints.folder:
        checkpoints = checkpoints.given(
            files.fingerprints, files.settings.model_dump(), held_out, run.settings.partitions
        )
    read = functools.cache(lambda: _read(run, files))
    extent, count, declared, origins = checkpoints.files("reading", run.scratch(), lambda _: read()[1], _Contents)
    settings = files.settings.part(CleaningSettings).model_copy(update=declared)
    linked = bool(files.alignment)
    block_count(run, extent.size)  # a run that resumes has not sized its exchanges yet

    def cleaned() -> Blocks[TextBlock]:
        return to_blocks(read()[0], extent, count).map(lambda table: clean(table, settings, linked, held_out))

    text = checkpoints.blocks("cleaning", count, cleaned)
    return number_words(run, Cleaned(text, extent, settings, origins, for_training, names(files.alignment)))


def corpus_digest(corpus: Corpus) -> list[str]:
    """Hashes of all that training reads of a corpus."""

    def of_block(block: Bitext, alone: Ragged) -> str:
        arrays: list[Any] = [block.line, *block.source, *block.target, *block.links, *alone]
        return hashlib.sha256(b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)).hexdigest()

    words = hashlib.sha256("\n".join(corpus.lexicon.vocabulary.words).encode()).hexdigest()
    return [words, *corpus.bitext.map(of_block, corpus.alone).collect()]
