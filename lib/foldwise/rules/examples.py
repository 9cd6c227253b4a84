"""Reading seeds and examples, and turning a block of examples into features."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, KeyArray, Ragged, offsets, owners, run_starts
from foldwise.arrays.keys import number, representatives
from foldwise.corpus.spelling import TEXT
from foldwise.corpus.words import word_keys
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.paths import InputFile
from foldwise.rules.settings import ExampleSettings
from foldwise.text.tokenizer import split_plain, tokenize

TARGET = re.compile(r"\[\[(.+?)\]\]|<head>(.+?)</head>")
# The places of the words that each feature joins, counted from the target.
COLLOCATIONS = {"word": (0,), "left": (-1,), "right": (1,), "left2": (-2, -1), "right2": (1, 2), "around": (-1, 1)}
NEAR, EDGE = "near", "<>"
TEXT_VIEW = [f"{name}=" for name in COLLOCATIONS]
Example = tuple[str | None, str]  # its label, if it is given one, and its line


class Seed(NamedTuple):
    confidence: float
    feature: str
    label: str


class Features(NamedTuple):
    rows: Ragged  # per example, its distinct features in order
    keys: KeyArray  # per feature, sorted
    names: pa.Array


def read_seeds(files: Iterable[InputFile], encoding: str | None) -> list[Seed]:
    """The most confident first."""
    seeds: dict[str, Seed] = {}
    for file in files:
        for line, cells in enumerate(map(split_plain, lines_of([file], encoding)), 1):
            if not cells:
                continue
            sure = cells[0] if len(cells) == 3 else "1"
            if len(cells) not in (2, 3) or not re.fullmatch(r"0?\.\d*[1-9]\d*|1(\.0*)?", sure):
                raise InputError(
                    f"{file.name}, line {line:,}: this is not a seed rule.\n"
                    "Write a confidence above 0 and up to 1, which may be left out, then a feature and a label."
                )
            if seeds.setdefault(cells[-2], Seed(float(sure), *cells[-2:])).label != cells[-1]:
                raise InputError(f"{file.name}, line {line:,}: {cells[-2]} already has another label. Remove one rule.")
    return sorted(seeds.values(), key=lambda seed: -seed.confidence)


def read_examples(files: Iterable[InputFile], encoding: str | None, labelled: bool, is_text: bool) -> Iterator[Example]:
    """A blank line is an example without features, unless it should have a label."""
    for file in files:
        for line, text in enumerate(lines_of([file], encoding), 1):
            label, tab, rest = text.partition("\t")
            if labelled and not text.strip():
                continue
            if labelled and not (tab and label.strip()):
                raise InputError(
                    f"{file.name}, line {line:,}: this has no label. Write the label, a tab, and the example."
                )
            text = rest if labelled else text
            if is_text and text.strip() and len(TARGET.findall(text)) != 1:
                raise InputError(f"{file.name}, line {line:,}: one word must be marked, as in `a river [[bank]]`.")
            yield label.strip() if labelled else None, text


def _split(lines: Sequence[str] | pa.Array) -> tuple[Array, pa.Array]:
    """Each line's tokens, as the line of each and its text."""
    split = pc.split_pattern(pc.replace_substring(pa.array(lines, TEXT), "\t", " "), " ")
    filled = pc.not_equal(tokens := split.flatten(), "").to_numpy(zero_copy_only=False)
    return owners(offsets(pc.list_value_length(split).to_numpy()))[filled], tokens.filter(filled)


def _context(lines: Sequence[str], settings: ExampleSettings) -> tuple[Array, pa.Array]:
    """As `_split`, with the features of each line's target in place of tokens. Case is ignored."""
    marked = [(row, found) for row, line in enumerate(lines) if (found := TARGET.search(line))]

    def cut(text: str) -> str:
        return text if settings.tokenizer == "none" else " ".join(tokenize(text, settings.tokenizer, settings.lang))

    parts = [
        part
        for _, own in marked
        for part in (
            f"{EDGE} {EDGE} {cut(own.string[: own.start()])}",
            "_".join(own[own.lastindex or 0].split()) or EDGE,
            f"{cut(own.string[own.end() :])} {EDGE} {EDGE}",
        )
    ]
    part, tokens = _split(pc.utf8_lower(pa.array(parts, TEXT)))
    rows, target = np.array([row for row, _ in marked], np.int64), np.flatnonzero(part % 3 == 1)
    distance = np.abs(np.arange(len(part)) - target[part // 3])
    worded = pc.match_substring_regex(tokens, r"[\pL\pN]").to_numpy(zero_copy_only=False)
    near = np.flatnonzero((distance > 0) & (distance <= settings.window) & worded)

    def named(name: str, places: Iterable[Array]) -> pa.Array:
        words = pc.binary_join_element_wise(*map(tokens.take, places), pa.scalar("_", TEXT))
        return pc.binary_join_element_wise(pa.scalar(name, TEXT), words, pa.scalar("=", TEXT))

    names = [named(name, (target + place for place in places)) for name, places in COLLOCATIONS.items()]
    return np.concatenate([*[rows] * len(names), rows[part[near] // 3]]), pa.concat_arrays(
        [*names, named(NEAR, [near])]
    )


def features_of(lines: Sequence[str], settings: ExampleSettings) -> Features:
    row, names = _context(lines, settings) if settings.input_format == "text" else _split(lines)
    encoded = names.dictionary_encode()
    keys, place = number(word_keys(encoded.dictionary))
    pairs = np.sort(row.astype(np.int64) << 32 | place[encoded.indices.to_numpy()])
    pairs = pairs[run_starts(pairs)]
    rows = Ragged(offsets(np.bincount(pairs >> 32, minlength=len(lines))), pairs.astype(np.int32))
    return Features(rows, keys, encoded.dictionary.take(representatives(place, len(keys))))


def first_seed(features: Features, seeds: Sequence[Seed]) -> Array:
    """Per example, the number of the first seed that it matches, or -1."""
    rank = (
        pc.index_in(features.names, pa.array([seed.feature for seed in seeds], TEXT)).fill_null(len(seeds)).to_numpy()
    )
    first, matches = (
        np.full(len(features.rows.first) - 1, len(seeds)),
        np.flatnonzero(rank[features.rows.items] < len(seeds)),
    )
    np.minimum.at(first, owners(features.rows.first)[matches], rank[features.rows.items[matches]])
    return np.where(first < len(seeds), first, -1)
