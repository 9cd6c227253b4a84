"""Making more of a corpus's records: paragraphs are cut before cleaning, and noise is set aside after it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import BoolArray, KeyArray, offsets
from foldwise.beads.paragraphs import cut_paragraphs
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.cleaning import TextBlock, pair_keys, without
from foldwise.corpus.record_keys import marked
from foldwise.corpus.settings import CleaningSettings
from foldwise.formats.common.records import CORRECTED
from foldwise.noise.stages import KEPT, MISALIGNED, REASONS, Verdicts
from foldwise.text.markup import word_tokens
from foldwise.text.verbatim import UNSPACED

EXAMPLES = 3  # of each reason
LONGEST_EXAMPLE = 200  # characters of a side
_TOKEN = rf"[{UNSPACED}]|[\pL\pN\pM]+|\S"  # no tokenizer finds many more than these


def _sentence_pairs(record: dict[str, str], settings: CleaningSettings) -> list[tuple[str, str]]:
    languages = {"source": settings.source_lang, "target": settings.target_lang}
    sizes = (len(word_tokens(record[side], settings.tokenizer_name, language)) for side, language in languages.items())
    if max(sizes) <= settings.max_length:
        return []
    return cut_paragraphs(record["source"], record["target"], *languages.values())


def _with_sentences(records: pa.Table, settings: CleaningSettings, held_out: set[str]) -> pa.Table:
    """Follow each over-long pair by its sentence pairs. Mark it with `is_cut`, and those with `is_piece`."""
    is_long = np.zeros(len(records), np.bool_)
    for side in ("source", "target"):
        rows = np.flatnonzero(pc.utf8_length(records[side]).to_numpy() > max(settings.max_length, 1))
        is_long[rows] |= pc.count_substring_regex(records[side].take(rows), _TOKEN).to_numpy() > settings.max_length
    is_long &= pc.is_null(records["reason"]).to_numpy() & ~records["tokenised"].to_numpy()
    is_cut = np.zeros(len(records), np.bool_)
    pieces = []
    parents = []
    for row, record in zip(np.flatnonzero(is_long), records.filter(is_long).to_pylist(), strict=True):
        for source, target in [] if record["source"] in held_out else _sentence_pairs(record, settings):
            pieces.append(record | {"source": source, "target": target, "context": None})
            parents.append(row)
            is_cut[row] = True
    whole = pa.concat_tables([records, pa.Table.from_pylist(pieces, records.schema)])
    whole = whole.append_column("is_cut", pa.array(np.pad(is_cut, (0, len(pieces)))))
    whole = whole.append_column("is_piece", pa.array(np.arange(len(whole)) >= len(records)))
    return whole.take(np.argsort(np.append(np.arange(len(records)), parents), kind="stable")) if pieces else whole


def with_paragraphs_cut(
    records: Blocks[pa.Table], settings: CleaningSettings, held_out: Sequence[tuple[str, str]]
) -> Blocks[pa.Table]:
    """Add the sentences of over-long pairs. The memory still gets the whole.

    Each needs a `line` of its own, so the numbers that the records came with move to `input_line`.
    """
    held_out_sources = {source for source, _ in held_out}
    grown = records.map(lambda table: _with_sentences(table, settings, held_out_sources)).cache()
    added_before = offsets(np.array(grown.map(lambda table: np.sum(table["is_piece"].to_numpy())).collect()))

    def renumbered(table: pa.Table, block: int) -> pa.Table:
        added = added_before[block] + np.cumsum(table["is_piece"].to_numpy())
        lines = table["line"].to_numpy() + np.where(table["alone"].to_numpy(), 0, added)
        table = table.append_column("input_line", table["line"])
        return table.set_column(table.schema.get_field_index("line"), "line", pa.array(lines))

    return grown.map(renumbered, grown.numbers())


class Example(NamedTuple):
    reason: str
    source: str
    target: str


class Noise(NamedTuple):
    """What was dropped of a block."""

    pair_keys: KeyArray
    examples: list[Example]


def first_examples(examples: Sequence[Example]) -> list[Example]:
    return [one for reason in REASONS for one in [one for one in examples if one.reason == reason][:EXAMPLES]]


def _has_key(block: TextBlock) -> BoolArray:
    """Tell which pairs were read with a key: the memory has those twice."""
    lines, counts = np.unique(block.written["line"].to_numpy(), return_counts=True)
    return np.isin(block.pairs["line"].to_numpy(), lines[counts > 1])


def with_scores(block: TextBlock, verdicts: Verdicts) -> TextBlock:
    return block._replace(pairs=block.pairs.append_column("score", pa.array(verdicts.scores)))


def without_noise(block: TextBlock, verdicts: Verdicts) -> tuple[TextBlock, Noise]:
    """A correction always stays, as does what a model has learnt. What a key holds together is never misaligned."""
    is_spared = (block.pairs["recency"].to_numpy() == CORRECTED) | (_has_key(block) & (verdicts.reasons == MISALIGNED))
    is_spared |= marked(block.pairs, "is_learnt")
    reasons = np.where(is_spared, KEPT, verdicts.reasons)
    is_noise = reasons != KEPT
    examples = [
        Example(reason, pair["source"][:LONGEST_EXAMPLE], pair["target"][:LONGEST_EXAMPLE])
        for code, reason in enumerate(REASONS)
        for pair in block.pairs.take(np.flatnonzero(reasons == code)[:EXAMPLES]).to_pylist()
    ]
    noisy = block.pairs.filter(is_noise)
    keys = pair_keys(block._replace(pairs=noisy))
    block = with_scores(block, verdicts)
    for code in np.unique(reasons[is_noise]):
        block = without(block, reasons == code, REASONS[code])
        reasons = reasons[reasons != code]
    is_remembered = pc.invert(pc.is_in(block.written["line"], noisy["line"].combine_chunks()))
    return block._replace(written=block.written.filter(is_remembered)), Noise(keys, examples)
