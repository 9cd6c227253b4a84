"""Preparing a corpus on Spark: blocks of records in, blocks of word ids out."""

import functools
import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import BoolArray, Ragged
from foldwise.arrays.keys import distinct
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints
from foldwise.cluster.exchanges import all_reduce, reduced
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.cleaning import TextBlock, clean, pair_keys, token_counts, without, word_counts
from foldwise.corpus.intake import Extent, Intake, Spooled, take_in, to_blocks
from foldwise.corpus.links import LinkCheck, raise_for_links
from foldwise.corpus.mending import (
    Example,
    Noise,
    first_examples,
    with_paragraphs_cut,
    with_scores,
    without_noise,
)
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.record_keys import salt_of, with_record_keys
from foldwise.corpus.settings import CleaningSettings, CorpusCounts
from foldwise.corpus.vocabulary import Vocabulary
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
from foldwise.formats.common.records import REVIEW_ADVICE, UNREVIEWED
from foldwise.noise.mojibake import without_mojibake
from foldwise.noise.slips import first_slip
from foldwise.noise.stages import judge
from foldwise.progress import log
from foldwise.thresholds import FEWEST_COPIES, MANY_COPIES, SHORTEST_COPY

# These only decide on warnings.
SUSPECT_DUPLICATE_SHARE = 0.25  # of the pairs that are kept
SUSPECT_TOKENS_PER_LINE = 1.2  # with fewer, a side may be sentences that were not tokenised,
FEWEST_PAIRS_TO_SUSPECT = 20  # if there are so many pairs to tell by


class Corpus(NamedTuple):
    text: Blocks[TextBlock]
    bitext: Blocks[Bitext]
    alone: Blocks[Ragged]  # further target text
    lexicon: Lexicon
    settings: CleaningSettings  # with the languages and the tokenizer that the files named
    counts: CorpusCounts
    origins: Sequence[str]
    linked: bool  # whether the user gave the links
    noise: Blocks[Noise] | None = None
    noise_examples: Sequence[Example] = ()
    passed_over: Blocks[pa.Table] | None = None  # the pairs that were not prepared, as `TextBlock.written` has them

    @property
    def written(self) -> Blocks[pa.Table]:
        """Return every translated pair as it was written."""
        prepared = self.text.map(lambda block: block.written)
        return Blocks.chained(prepared, self.passed_over) if self.passed_over else prepared


class Cleaned(NamedTuple):
    text: Blocks[TextBlock]  # cached
    extent: Extent
    settings: CleaningSettings
    origins: Sequence[str]
    for_training: bool
    alignment_name: str = ""
    is_scored: bool = False  # whether pairs get scores even if none is to be dropped
    passed_over: int = 0  # pairs of the extent that are not in the text, since a model has them already


class _Findings(NamedTuple):
    words: bytes  # their counts, `compressed`
    counts: Counter[str]
    reasons: Counter[str]
    link_checks: list[LinkCheck]
    noise_examples: list[Example]
    slips: list[tuple[int, int]]  # the file and position of the first, if there is one


def _with_repeats_marked(block: TextBlock, totals: list[Totals]) -> TextBlock:
    """Mark the pairs that repeat an earlier one. The earliest block that has a key owns it."""
    _, first = np.unique(pair_keys(block), return_index=True)
    repeats = np.ones(len(block.pairs), np.bool_)
    repeats[first[totals[0].owned]] = False
    return block._replace(pairs=block.pairs.append_column("is_repeat", pa.array(repeats)))


def _repeats(block: TextBlock) -> BoolArray:
    return np.asarray(block.pairs["is_repeat"].to_numpy())


def _copies(block: TextBlock) -> BoolArray:
    """Return which pairs repeat an earlier one, and are long enough to be sentences."""
    return _repeats(block) & (token_counts(block.pairs["source"]) >= SHORTEST_COPY)


def _without_repeats(cleaned: Cleaned) -> Blocks[TextBlock]:
    """Drop all repeated pairs if the user asks for that. By default, drop copied sentences if there are many.

    Repeated pairs vouch for each other across folds, and spoil every estimate that rests on what was seen once.
    """
    seen = all_reduce(cleaned.text.map(lambda block: [Tally(distinct(pair_keys(block)))]))
    text = cleaned.text.map(_with_repeats_marked, seen).cache()

    def dropping(unwanted: Callable[[TextBlock], BoolArray]) -> Blocks[TextBlock]:
        return text.map(lambda block: without(block, unwanted(block), "duplicate")).cache()

    if cleaned.settings.deduplicate:
        return dropping(_repeats)
    if cleaned.settings.deduplicate is None and cleaned.for_training:
        copies = sum(text.map(lambda block: int(_copies(block).sum())).collect())
        if copies >= max(MANY_COPIES * cleaned.extent.pairs, FEWEST_COPIES):
            log.info(f"  {copies:,} sentence pairs repeat earlier ones, and are left out. --no-deduplicate keeps them.")
            return dropping(_copies)
    return text


def _denoised(text: Blocks[TextBlock], cleaned: Cleaned) -> tuple[Blocks[TextBlock], Blocks[Noise] | None]:
    drops = cleaned.settings.drop_noise
    if drops is None:
        drops = cleaned.for_training or cleaned.is_scored
    pairs = text.map(lambda block: block.pairs)
    verdicts = judge(pairs, cleaned.extent.pairs - cleaned.passed_over) if drops or cleaned.is_scored else None
    if verdicts is None:
        return text, None
    if not drops:
        return text.map(with_scores, verdicts).cache(), None
    parted = text.map(without_noise, verdicts).cache()
    return parted.map(lambda both: both[0]), parted.map(lambda both: both[1])


def _findings(natural: bool, block: TextBlock, with_noise: TextBlock, noise: Noise | None = None) -> _Findings:
    counts = Counter(pairs=len(block.pairs), distinct=int(np.sum(~_repeats(block))), alone=len(block.alone))
    for mark in {"is_repaired", "is_piece"} & set(block.pairs.column_names):
        counts[mark] = int(np.sum(block.pairs[mark].to_numpy()))
    slip = first_slip(with_noise.pairs)
    return _Findings(
        words=compressed(word_counts(block, natural)),
        counts=counts,
        reasons=Counter(block.dropped["reason"].to_pylist()),
        link_checks=[block.link_check] if block.link_check else [],
        noise_examples=noise.examples if noise else [],
        slips=[]
        if slip is None
        else [(with_noise.pairs["file"][slip].as_py(), with_noise.pairs["position"][slip].as_py())],
    )


def _merge(parts: list[_Findings]) -> _Findings:
    return _Findings(
        words=compressed(merge_counts([expanded(part.words) for part in parts])),
        counts=sum((part.counts for part in parts), Counter()),
        reasons=sum((part.reasons for part in parts), Counter()),
        link_checks=[check for part in parts for check in part.link_checks],
        noise_examples=first_examples([example for part in parts for example in part.noise_examples]),
        slips=[slip for part in parts for slip in part.slips][:1],
    )


def _warn_if_untokenised(vocabulary: Vocabulary, pairs: int) -> None:
    if pairs < FEWEST_PAIRS_TO_SUSPECT or any(word.isascii() for word in vocabulary.words[-10:]):
        return
    for side, counts in (("source", vocabulary.source_counts), ("target", vocabulary.target_counts)):
        if counts.sum() < SUSPECT_TOKENS_PER_LINE * pairs:
            log.warning(f"most {side} lines are a single token. If they are sentences, use --tokenizer moses.")


def _report(findings: _Findings, extent: Extent, passed_over: int, lexicon: Lexicon) -> CorpusCounts:
    """Log what was read and dropped, and return the counts. Raise an InputError if nothing is left."""
    kept = findings.counts["pairs"]
    vocabulary = lexicon.vocabulary
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in findings.reasons.most_common())
    if extent.pairs and not kept:
        advice = "Check the files, and the limits set by --max-length and --max-ratio."
        if findings.reasons[UNREVIEWED]:
            advice = REVIEW_ADVICE
        raise InputError(f"the corpus is empty: all {extent.pairs:,} pairs were dropped ({dropped}).\n{advice}")
    if not kept and not findings.counts["alone"]:
        raise InputError("the text is empty: every line is blank. Check that it is the right file.")
    read = f"{extent.pairs:,} pairs" if extent.pairs else f"{extent.alone:,} lines"
    log.info(f"  read {read}; dropped {dropped or 'none'}")
    if findings.counts["is_piece"]:
        log.info(f"  the paragraphs that were cut gave {findings.counts['is_piece']:,} sentence pairs")
    if findings.counts["is_repaired"]:
        log.info(f"  repaired the encoding of {findings.counts['is_repaired']:,} pairs")
    if findings.reasons[UNREVIEWED]:
        log.info(f"  {REVIEW_ADVICE}")
    share = 1 - findings.counts["distinct"] / kept if kept else 0.0
    if share > SUSPECT_DUPLICATE_SHARE:
        log.warning(f"{share:.0%} of the pairs are duplicates, which defeats cross-validation. Try --deduplicate.")
    _warn_if_untokenised(vocabulary, kept - passed_over)
    return {
        "pairs_read": extent.pairs,
        "pairs_kept": kept,
        "dropped": dict(findings.reasons),
        "duplicate_share": round(share, 4),
        "extra_target_lines": findings.counts["alone"],
        "source_tokens": int(vocabulary.source_counts.sum()),
        "target_tokens": int(vocabulary.target_counts.sum()),
        "source_vocabulary": int(np.count_nonzero(vocabulary.source_counts)),
        "target_vocabulary": int(np.count_nonzero(vocabulary.target_counts)),
    }


def number_words(run: Run, cleaned: Cleaned) -> Corpus:
    """Build the vocabulary, and turn the text into word ids.

    The driver holds the vocabulary, and nothing else that grows with the corpus.
    """
    natural = cleaned.settings.tokenizer != "none"
    with_noise = _without_repeats(cleaned)
    text, noise = _denoised(with_noise, cleaned)
    findings_by_block = text.map(functools.partial(_findings, natural), with_noise, *([noise] if noise else []))
    findings = reduced(findings_by_block, _merge)
    findings.counts.update(pairs=cleaned.passed_over, distinct=cleaned.passed_over)
    raise_for_links(cleaned.alignment_name, findings.link_checks)
    lexicon = build_lexicon(expanded(findings.words), natural)
    counts = _report(findings, cleaned.extent, cleaned.passed_over, lexicon)
    for file, position in findings.slips:
        log.warning(
            f"the lines of {cleaned.origins[file]} seem to have slipped against their translations "
            f"near line {position:,}. Check them there, or let `foldwise pair --sentence-per-line` pair them anew."
        )
    shared = run.spark.broadcast(
        (word_index(lexicon.vocabulary), {"source": lexicon.source_case, "target": lexicon.target_case})
    )

    def numbered(table: pa.Table, side: str) -> Ragged:
        index, case_by_side = shared.value
        return renumber(tokens_of(table[side]), index, case_by_side[side])

    def as_bitext(block: TextBlock) -> Bitext:
        lines = block.pairs["line"].to_numpy().copy()
        return Bitext(lines, numbered(block.pairs, "source"), numbered(block.pairs, "target"), block.links)

    alone = text.map(lambda block: numbered(block.alone, "target")).cache()
    bitext = text.map(as_bitext).cache()
    linked = bool(cleaned.alignment_name)
    return Corpus(
        text, bitext, alone, lexicon, cleaned.settings, counts, cleaned.origins, linked, noise, findings.noise_examples
    )


def prepare_records(run: Run, records: Spooled, settings: CleaningSettings, origins: Sequence[str]) -> Corpus:
    """Do what `prepare` does, for pairs that come from no file."""
    tables = to_blocks(records.tables, records.extent, block_count(run, records.extent.size))
    text = tables.map(lambda table: clean(table, settings, linked=False)).cache()
    return number_words(run, Cleaned(text, records.extent, settings, origins, for_training=True))


def cleaned_blocks(
    records: Blocks[pa.Table], intake: Intake, held_out: Sequence[tuple[str, str]], mends: bool
) -> Blocks[TextBlock]:
    settings = intake.settings
    linked = bool(intake.alignment_name)
    if mends and not linked:  # links hold for the text as it is
        records = with_paragraphs_cut(records.map(without_mojibake), settings, held_out)
    return records.map(lambda table: clean(table, settings, linked, held_out))


def prepare_intake(
    run: Run,
    intake: Intake,
    held_out: Sequence[tuple[str, str]] = (),
    for_training: bool = False,
    for_others: bool = False,
) -> Corpus:
    """Tokenise, clean and number.

    A corpus that is for training, or `for_others` to train on, is also mended and rid of noise.
    """

    def cleaned() -> Blocks[TextBlock]:
        records = intake.records()
        if for_training:
            records = records.map(functools.partial(with_record_keys, salt=salt_of(held_out)))
        return cleaned_blocks(records, intake, held_out, mends=for_training or for_others)

    text = intake.checkpoints.given(held_out).blocks("cleaning", intake.blocks, cleaned)
    return number_words(
        run,
        Cleaned(text, intake.extent, intake.settings, intake.origins, for_training, intake.alignment_name, for_others),
    )


def prepare(
    run: Run,
    files: CorpusFiles,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    for_training: bool = False,
    for_others: bool = False,
) -> Corpus:
    """Read some files, and prepare all that they hold."""
    return prepare_intake(run, take_in(run, files, checkpoints), (), for_training, for_others)


def corpus_digest(corpus: Corpus) -> list[str]:
    """Return hashes of all that training reads of a corpus."""

    def of_block(block: Bitext, alone: Ragged) -> str:
        arrays: list[Any] = [block.line, *block.source, *block.target, *block.links, *alone]
        return hashlib.sha256(b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)).hexdigest()

    words = hashlib.sha256("\n".join(corpus.lexicon.vocabulary.words).encode()).hexdigest()
    return [words, *corpus.bitext.map(of_block, corpus.alone).collect()]
