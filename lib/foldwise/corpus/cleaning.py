"""Tokenising a block of text, and setting aside the pairs that cannot be learnt from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, KeyArray, Ragged, offsets, take
from foldwise.arrays.keys import hash_columns
from foldwise.corpus.links import LinkCheck, parse_links
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.spelling import TEXT
from foldwise.corpus.words import count_words, line_keys, merge_counts, tokens_of
from foldwise.text.markup import word_tokens, words_alone
from foldwise.text.tokenizer import spaced_tokens

HELD_OUT = "held out"
# What every reader yields. A record with a `reason` is already dropped; one with `tokenised` came from `prepare`, and
# one with `alone` is target text for the language model.
RECORDS = pa.schema(
    [
        ("line", pa.int64()),  # its number in the whole input, from 1
        ("file", pa.int32()),
        ("position", pa.int64()),  # its line, row or entry in that file
        ("source", TEXT),
        ("target", TEXT),
        ("raw_target", TEXT),  # the target's tokens, with the spaces that they had
        ("written_source", TEXT),  # if `tokenised`: the pair as it was written, where that is known
        ("written_target", TEXT),
        ("links", TEXT),
        ("reason", TEXT),
        ("tokenised", pa.bool_()),
        ("alone", pa.bool_()),
    ]
)


def records_table(**columns: Any) -> pa.Table:
    """A table of RECORDS from lists, arrays and single values. Columns left out are null, and flags false."""
    size = len(columns["target"])
    values = {"tokenised": False, "alone": False} | columns
    return pa.table(
        [
            pa.repeat(pa.scalar(value, field.type), size)
            if (value := values.get(field.name)) is None or isinstance(value, int | str)
            else pa.array(value, field.type)
            for field in RECORDS
        ],
        schema=RECORDS,
    )


class TextBlock(NamedTuple):
    pairs: pa.Table  # those kept, tokenised
    alone: pa.Table  # target text without a source
    dropped: pa.Table  # line, file, position, reason, alone
    unused: KeyArray  # the `line_keys` of the sources that were dropped although they have a translation
    links: Ragged
    link_check: LinkCheck | None
    written: pa.Table  # line, source, target: each translated pair as it was written, even if it is not learnt from


def _squeeze(lines: pa.ChunkedArray) -> pa.ChunkedArray:
    if pc.any(pc.match_substring_regex(lines, r"\t|\n|  ")).as_py():
        lines = pc.replace_substring_regex(lines, r"[ \t\n]{2,}|[\t\n]", " ")
    return pc.ascii_trim(lines, " ")


def _tokens_and_spacing(records: pa.Table, side: str, settings: CleaningSettings) -> list[pa.ChunkedArray]:
    """Each line's tokens between single spaces, and with the spaces that they had."""
    language, other = (settings.source_lang, "target") if side == "source" else (settings.target_lang, "source")

    def both(line: str, translation: str | None, done: bool) -> tuple[str, str]:
        if done:
            return line, line
        tokens, spaced = spaced_tokens(words_alone(line, translation or ""), "moses", language)
        return " ".join(tokens), "".join(" " * own + token for token, own in zip(tokens, spaced, strict=True))

    others = records[other].to_pylist() if other in records.column_names else [""] * len(records)
    found = list(map(both, records[side].to_pylist(), others, records["tokenised"].to_pylist()))
    return [pa.chunked_array([[own[column] for own in found]], TEXT) for column in (0, 1)]


def tokenised(records: pa.Table, side: str, settings: CleaningSettings) -> pa.ChunkedArray:
    return _squeeze(records[side]) if settings.tokenizer == "none" else _tokens_and_spacing(records, side, settings)[0]


def token_counts(lines: pa.ChunkedArray) -> Array:
    return pc.count_substring(lines, " ").to_numpy() + 1


def blank(lines: pa.ChunkedArray) -> Array:
    return pc.match_substring_regex(lines, r"^[\s\pZ\x0b\x{85}\x{200b}\x{feff}]*$").to_numpy()


def _with(table: pa.Table, **columns: pa.ChunkedArray) -> pa.Table:
    for name, column in columns.items():
        table = table.set_column(table.schema.get_field_index(name), name, column)
    return table


def _dropped(records: pa.Table, reasons: pa.Array) -> pa.Table:
    table = records.select(["line", "file", "position", "alone"]).append_column("reason", reasons.cast(TEXT))
    return table.filter(pc.is_valid(reasons))


def _among(lines: pa.ChunkedArray, others: Sequence[str], language: str | None, settings: CleaningSettings) -> Array:
    """Which tokenised lines are among some untokenised ones, whatever their case."""
    if not others:
        return np.zeros(len(lines), np.bool_)
    wanted = pa.array([" ".join(word_tokens(line, settings.tokenizer_name, language)) for line in others], TEXT)
    return pc.is_in(pc.utf8_lower(lines), pc.utf8_lower(wanted)).to_numpy()


def _written(records: pa.Table) -> pa.Table:
    sides = {
        side: pc.if_else(records["tokenised"], records[f"written_{side}"], records[side])
        for side in ("source", "target")
    }
    return pa.table({"line": records["line"], **sides}).drop_null()


def clean(
    records: pa.Table, settings: CleaningSettings, linked: bool, held_out: Sequence[tuple[str, str]] = ()
) -> TextBlock:
    """A pair with the source of a `held_out` pair is dropped, and so is further text that is the target of one."""
    raw, sides = records, ("source", "target")
    records = _with(records, source=tokenised(raw, "source", settings))
    if settings.tokenizer == "none":
        records = _with(records, target=_squeeze(raw["target"]))
    else:
        target, spaced = _tokens_and_spacing(raw, "target", settings)
        records = _with(records, target=target, raw_target=pc.coalesce(raw["raw_target"], spaced))
    paired = ~records["alone"].to_numpy()
    sizes = [token_counts(records[side]) for side in sides]
    longer, shorter = np.maximum(*sizes), np.minimum(*sizes)
    faults = {
        "empty source": paired & blank(records["source"]),
        "empty target": blank(records["target"]),
        HELD_OUT: np.where(
            paired,
            _among(records["source"], [source for source, _ in held_out], settings.source_lang, settings),
            _among(records["target"], [target for _, target in held_out], settings.target_lang, settings),
        ),
        "too long": paired & (longer > settings.max_length),
        "length ratio": paired & (longer > settings.max_ratio * shorter),
    }
    fault = np.select(list(faults.values()), range(len(faults)), -1)
    reasons = pc.coalesce(records["reason"], pa.array(list(faults), TEXT).take(pa.array(fault, mask=fault < 0)))
    good = pc.is_null(reasons).to_numpy()
    kept = good & paired
    pairs = records.filter(kept)
    links, check = Ragged(offsets(np.zeros(len(pairs), np.int64)), np.zeros(0, np.int32)), None
    if linked:
        uncut = [token_counts(_squeeze(raw[side]))[kept] for side in sides]
        links, check = parse_links(pairs, [size[kept] for size in sizes], uncut)
    translated = paired & ~faults["empty source"] & ~faults["empty target"] & pc.is_null(records["reason"]).to_numpy()
    unused = line_keys(tokens_of(records["source"].filter(translated & ~good)))
    alone = records.filter(good & ~paired)
    written = _written(raw.filter(translated & ~faults[HELD_OUT]))
    pairs = pairs.drop_columns(["links", "written_source", "written_target"])
    return TextBlock(pairs, alone, _dropped(records, reasons), unused, links, check, written)


def pair_keys(block: TextBlock) -> Array:
    return hash_columns(*(line_keys(tokens_of(block.pairs[side])) for side in ("source", "target")))


def without(block: TextBlock, unwanted: BoolArray, reason: str) -> TextBlock:
    reasons = pc.if_else(unwanted, reason, pa.scalar(None, pa.string()))
    dropped = pa.concat_tables([block.dropped, _dropped(block.pairs, reasons)]).sort_by(
        [("alone", "ascending"), ("line", "ascending")]
    )
    links = take(block.links, np.flatnonzero(~unwanted))
    return block._replace(pairs=block.pairs.filter(~unwanted), dropped=dropped, links=links)


def word_counts(block: TextBlock, natural: bool) -> pa.Table:
    counts = [count_words(tokens_of(block.pairs["source"]), "source")]
    for table in (block.pairs, block.alone):
        raw = tokens_of(pc.coalesce(table["raw_target"], table["target"])) if natural else None
        counts.append(count_words(tokens_of(table["target"]), "target", raw))
    return merge_counts(counts)
