"""Tokenising a block of text, and setting aside the pairs that cannot be learnt from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, KeyArray, Ragged, take
from foldwise.arrays.keys import hash_columns
from foldwise.corpus.bitext import no_links
from foldwise.corpus.links import LinkCheck, parse_links
from foldwise.corpus.record_keys import RECORD_KEY, marked, record_keys_in
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.spelling import TEXT
from foldwise.corpus.words import count_words, line_keys, merge_counts, tokens_of
from foldwise.text.markup import word_tokens, words_alone
from foldwise.text.segments import context_key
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
        ("context", TEXT),  # its key, where that decides between translations
        ("recency", pa.int64()),  # as a `Record` has it: seconds since 1970, 0 if unknown, or CORRECTED
        ("tokenised", pa.bool_()),
        ("alone", pa.bool_()),
    ]
)


def records_table(**columns: Any) -> pa.Table:
    """Make a table of RECORDS from lists, arrays and single values. Columns left out are null, false or 0."""
    size = len(columns["target"])
    values = {"tokenised": False, "alone": False, "recency": 0} | columns
    arrays = []
    for field in RECORDS:
        value = values.get(field.name)
        if value is None or isinstance(value, int | str):
            arrays.append(pa.repeat(pa.scalar(value, field.type), size))
        else:
            arrays.append(pa.array(value, field.type))
    return pa.table(arrays, schema=RECORDS)


class TextBlock(NamedTuple):
    pairs: pa.Table  # those kept, tokenised
    alone: pa.Table  # target text without a source
    dropped: pa.Table  # line, file, position, alone, reason, record_key
    unused: KeyArray  # the `line_keys` of the sources that were dropped although they have a translation
    links: Ragged
    link_check: LinkCheck | None
    written: pa.Table  # line, recency, source, target: each translated pair as written, even if it is not learnt from


def _squeeze(lines: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the lines with single spaces between their words, and none around them."""
    if pc.any(pc.match_substring_regex(lines, r"\t|\n|  ")).as_py():
        lines = pc.replace_substring_regex(lines, r"[ \t\n]{2,}|[\t\n]", " ")
    return pc.ascii_trim(lines, " ")


def _tokens_and_spacing(
    records: pa.Table, side: str, settings: CleaningSettings
) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    """Return each line's tokens twice: between single spaces, and with the spaces that they had."""
    language = settings.source_lang if side == "source" else settings.target_lang
    other_side = "target" if side == "source" else "source"
    translations = records[other_side].to_pylist() if other_side in records.column_names else [""] * len(records)
    rows = zip(records[side].to_pylist(), translations, records["tokenised"].to_pylist(), strict=True)
    separated = []
    as_spaced = []
    for line, translation, is_tokenised in rows:
        if is_tokenised:
            separated.append(line)
            as_spaced.append(line)
            continue
        tokens, spaces = spaced_tokens(words_alone(line, translation or ""), "moses", language)
        separated.append(" ".join(tokens))
        spaced = [" " + token if has_space else token for token, has_space in zip(tokens, spaces, strict=True)]
        as_spaced.append("".join(spaced))
    return pa.chunked_array([separated], TEXT), pa.chunked_array([as_spaced], TEXT)


def tokenised(records: pa.Table, side: str, settings: CleaningSettings) -> pa.ChunkedArray:
    if settings.tokenizer == "none":
        return _squeeze(records[side])
    tokens, _ = _tokens_and_spacing(records, side, settings)
    return tokens


def token_counts(lines: pa.ChunkedArray) -> Array:
    return pc.count_substring(lines, " ").to_numpy() + 1


def blank(lines: pa.ChunkedArray) -> Array:
    return pc.match_substring_regex(lines, r"^[\s\pZ\x0b\x{85}\x{200b}\x{feff}]*$").to_numpy()


def _with(table: pa.Table, **columns: pa.ChunkedArray) -> pa.Table:
    for name, column in columns.items():
        table = table.set_column(table.schema.get_field_index(name), name, column)
    return table


def input_lines(records: pa.Table) -> pa.ChunkedArray:
    """Return the numbers by which the user knows some records. The sentences of a paragraph all have its number."""
    return records["input_line" if "input_line" in records.column_names else "line"]


def _dropped(records: pa.Table, reasons: pa.Array) -> pa.Table:
    table = _with(records.select(["line", "file", "position", "alone"]), line=input_lines(records))
    table = table.append_column("reason", reasons.cast(TEXT))
    table = table.append_column(RECORD_KEY, pa.array(record_keys_in(records)))
    return table.filter(pc.is_valid(reasons))


def _among(lines: pa.ChunkedArray, others: Sequence[str], language: str | None, settings: CleaningSettings) -> Array:
    """Return which tokenised lines are among some untokenised ones, whatever their case."""
    if not others:
        return np.zeros(len(lines), np.bool_)
    wanted = pa.array([" ".join(word_tokens(line, settings.tokenizer_name, language)) for line in others], TEXT)
    return pc.is_in(pc.utf8_lower(lines), pc.utf8_lower(wanted)).to_numpy()


def as_written(records: pa.Table) -> pa.Table:
    """Return the rows that some records have in `TextBlock.written`."""
    sides = {
        side: pc.if_else(records["tokenised"], records[f"written_{side}"], records[side])
        for side in ("source", "target")
    }
    written = pa.table({"line": records["line"], "recency": records["recency"], **sides}).drop_null()
    in_context = [
        row | {"source": context_key(row["context"], row["source"])}
        for row in records.filter(pc.is_valid(records["context"])).to_pylist()
    ]
    return pa.concat_tables([written, pa.Table.from_pylist(in_context, written.schema)])


def _tokenised_records(raw: pa.Table, settings: CleaningSettings) -> pa.Table:
    records = _with(raw, source=tokenised(raw, "source", settings))
    if settings.tokenizer == "none":
        return _with(records, target=_squeeze(raw["target"]))
    target, spaced = _tokens_and_spacing(raw, "target", settings)
    return _with(records, target=target, raw_target=pc.coalesce(raw["raw_target"], spaced))


def _faults(
    records: pa.Table, sizes: Sequence[Array], settings: CleaningSettings, held_out: Sequence[tuple[str, str]]
) -> dict[str, BoolArray]:
    """Return, for each reason to drop a record, those to which it applies. `sizes` has the two sides' token counts."""
    paired = ~records["alone"].to_numpy()
    longer = np.maximum(*sizes)
    shorter = np.minimum(*sizes)
    return {
        "empty source": paired & blank(records["source"]),
        "empty target": blank(records["target"]),
        HELD_OUT: np.where(
            paired,
            _among(records["source"], [source for source, _ in held_out], settings.source_lang, settings),
            _among(records["target"], [target for _, target in held_out], settings.target_lang, settings),
        ),
        "cut into sentences": marked(records, "is_cut"),
        "too long": paired & (longer > settings.max_length),
        "length ratio": paired & (longer > settings.max_ratio * shorter),
    }


def _reasons(records: pa.Table, faults: dict[str, BoolArray]) -> pa.ChunkedArray:
    """Return why each record is dropped: its reader's reason, or else its first fault. It is null for a good one."""
    first_fault = np.select(list(faults.values()), range(len(faults)), -1)
    fault_names = pa.array(list(faults), TEXT).take(pa.array(first_fault, mask=first_fault < 0))
    return pc.coalesce(records["reason"], fault_names)


def clean(
    records: pa.Table, settings: CleaningSettings, linked: bool, held_out: Sequence[tuple[str, str]] = ()
) -> TextBlock:
    """Tokenise records, and set aside those that cannot be learnt from.

    A pair with the source of a `held_out` pair is dropped, and so is further text that is the target of one.
    """
    raw = records
    records = _tokenised_records(raw, settings)
    sizes = [token_counts(records[side]) for side in ("source", "target")]
    faults = _faults(records, sizes, settings, held_out)
    reasons = _reasons(records, faults)
    paired = ~records["alone"].to_numpy()
    good = pc.is_null(reasons).to_numpy()
    kept = good & paired
    pairs = records.filter(kept)
    if linked:
        uncut = [token_counts(_squeeze(raw[side]))[kept] for side in ("source", "target")]
        links, link_check = parse_links(pairs, [size[kept] for size in sizes], uncut)
    else:
        links = no_links(len(pairs))
        link_check = None
    translated = paired & ~faults["empty source"] & ~faults["empty target"] & pc.is_null(records["reason"]).to_numpy()
    return TextBlock(
        pairs=pairs.drop_columns(["links", "context", "written_source", "written_target"]),
        alone=records.filter(good & ~paired),
        dropped=_dropped(records, reasons),
        unused=line_keys(tokens_of(records["source"].filter(translated & ~good))),
        links=links,
        link_check=link_check,
        written=as_written(raw.filter(translated & ~faults[HELD_OUT])),
    )


def pair_keys(block: TextBlock) -> Array:
    source_keys = line_keys(tokens_of(block.pairs["source"]))
    target_keys = line_keys(tokens_of(block.pairs["target"]))
    return hash_columns(source_keys, target_keys)


def without(block: TextBlock, unwanted: BoolArray, reason: str) -> TextBlock:
    reasons = pc.if_else(unwanted, reason, pa.scalar(None, pa.string()))
    dropped = pa.concat_tables([block.dropped, _dropped(block.pairs, reasons)])
    dropped = dropped.sort_by([("alone", "ascending"), ("line", "ascending")])
    links = take(block.links, np.flatnonzero(~unwanted))
    return block._replace(pairs=block.pairs.filter(~unwanted), dropped=dropped, links=links)


def word_counts(block: TextBlock, natural: bool) -> pa.Table:
    counts = [count_words(tokens_of(block.pairs["source"]), "source")]
    for table in (block.pairs, block.alone):
        raw = tokens_of(pc.coalesce(table["raw_target"], table["target"])) if natural else None
        counts.append(count_words(tokens_of(table["target"]), "target", raw))
    return merge_counts(counts)
