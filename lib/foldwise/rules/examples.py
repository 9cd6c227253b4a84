"""Reading seeds and examples, and turning a block of examples into features."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, KeyArray, Ragged, offsets, owners, run_starts
from foldwise.arrays.keys import number, representatives
from foldwise.arrays.strings import word_keys
from foldwise.corpus.spelling import TEXT
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.rules.settings import ExampleSettings
from foldwise.storage.paths import InputFile
from foldwise.text.tokenizer import split_plain, tokenize

TARGET = re.compile(r"\[\[(.+?)\]\]|<head>(.+?)</head>")
CONFIDENCE = re.compile(r"0?\.\d*[1-9]\d*|1(\.0*)?")  # above 0 and up to 1
# The places of the words that each feature joins, counted from the target.
COLLOCATIONS = {"word": (0,), "left": (-1,), "right": (1,), "left2": (-2, -1), "right2": (1, 2), "around": (-1, 1)}
NEAR = "near"  # the name of the feature for any word within the window
EDGE = "<>"  # stands for a word beyond either end of the line
TEXT_VIEW = [f"{name}=" for name in COLLOCATIONS]  # the first view of co-training, by default
ExampleLine = tuple[str | None, str]  # its label, if it is given one, and its line


class Seed(NamedTuple):
    confidence: float
    feature: str
    label: str


class Features(NamedTuple):
    rows: Ragged  # per example, its distinct features in order
    keys: KeyArray  # per feature, sorted
    names: pa.Array


def read_seeds(files: Iterable[InputFile], encoding: str | None) -> list[Seed]:
    """Read seed rules, and return them with the most confident first."""
    seeds: dict[str, Seed] = {}
    for file in files:
        for line, cells in enumerate(map(split_plain, lines_of([file], encoding)), 1):
            if not cells:
                continue
            confidence = cells[0] if len(cells) == 3 else "1"
            if len(cells) not in (2, 3) or not CONFIDENCE.fullmatch(confidence):
                raise InputError(
                    f"{file.name}, line {line:,}: this is not a seed rule.\n"
                    "Write a confidence above 0 and up to 1, which may be left out, then a feature and a label."
                )
            feature, label = cells[-2:]
            seeds.setdefault(feature, Seed(float(confidence), feature, label))
            if seeds[feature].label != label:
                raise InputError(f"{file.name}, line {line:,}: {feature} already has another label. Remove one rule.")
    return sorted(seeds.values(), key=lambda seed: -seed.confidence)


def read_examples(
    files: Iterable[InputFile], encoding: str | None, labelled: bool, is_text: bool
) -> Iterator[ExampleLine]:
    """Read an example from each line. A blank line is an example without features, unless it should have a label."""
    for file in files:
        for line, text in enumerate(lines_of([file], encoding), 1):
            label = None
            if labelled:
                if not text.strip():
                    continue
                before_tab, tab, text = text.partition("\t")
                label = before_tab.strip()
                if not (tab and label):
                    raise InputError(
                        f"{file.name}, line {line:,}: this has no label. Write the label, a tab, and the example."
                    )
            if is_text and text.strip() and len(TARGET.findall(text)) != 1:
                raise InputError(f"{file.name}, line {line:,}: one word must be marked, as in `a river [[bank]]`.")
            yield label, text


def _split(lines: Sequence[str] | pa.Array) -> tuple[Array, pa.Array]:
    """Split lines into tokens, and return the line and the text of each token."""
    split = pc.split_pattern(pc.replace_substring(pa.array(lines, TEXT), "\t", " "), " ")
    tokens = split.flatten()
    filled = pc.not_equal(tokens, "").to_numpy(zero_copy_only=False)
    line_of_token = owners(offsets(pc.list_value_length(split).to_numpy()))
    return line_of_token[filled], tokens.filter(filled)


def _three_parts(target: re.Match[str], settings: ExampleSettings) -> tuple[str, str, str]:
    """Return the text before a target, the target as one token, and the text after it."""
    before = target.string[: target.start()]
    after = target.string[target.end() :]
    if settings.tokenizer != "none":
        before = " ".join(tokenize(before, settings.tokenizer, settings.lang))
        after = " ".join(tokenize(after, settings.tokenizer, settings.lang))
    word = "_".join(target[target.lastindex or 0].split()) or EDGE
    return f"{EDGE} {EDGE} {before}", word, f"{after} {EDGE} {EDGE}"


def _context(lines: Sequence[str], settings: ExampleSettings) -> tuple[Array, pa.Array]:
    """Do as `_split`, with the features of each line's target in place of tokens. Case is ignored."""
    marked_rows = []
    parts: list[str] = []
    for row, line in enumerate(lines):
        target = TARGET.search(line)
        if target:
            marked_rows.append(row)
            parts += _three_parts(target, settings)
    rows = np.array(marked_rows, np.int64)
    part_of_token, tokens = _split(pc.utf8_lower(pa.array(parts, TEXT)))
    example_of_token = part_of_token // 3
    target_places = np.flatnonzero(part_of_token % 3 == 1)
    distance = np.abs(np.arange(len(part_of_token)) - target_places[example_of_token])
    is_word = pc.match_substring_regex(tokens, r"[\pL\pN]").to_numpy(zero_copy_only=False)
    near = np.flatnonzero((distance > 0) & (distance <= settings.window) & is_word)

    def named(name: str, places: Iterable[Array]) -> pa.Array:
        words = pc.binary_join_element_wise(*map(tokens.take, places), pa.scalar("_", TEXT))
        return pc.binary_join_element_wise(pa.scalar(name, TEXT), words, pa.scalar("=", TEXT))

    feature_rows = []
    feature_names = []
    for name, shifts in COLLOCATIONS.items():
        feature_rows.append(rows)
        feature_names.append(named(name, [target_places + shift for shift in shifts]))
    feature_rows.append(rows[example_of_token[near]])
    feature_names.append(named(NEAR, [near]))
    return np.concatenate(feature_rows), pa.concat_arrays(feature_names)


def features_of(lines: Sequence[str], settings: ExampleSettings) -> Features:
    row, names = _context(lines, settings) if settings.input_format == "text" else _split(lines)
    encoded = names.dictionary_encode()
    keys, place = number(word_keys(encoded.dictionary))
    # Each occurrence is one integer: the example in the high half, and the feature in the low one.
    pairs = np.sort(row.astype(np.int64) << 32 | place[encoded.indices.to_numpy()])
    pairs = pairs[run_starts(pairs)]
    rows = Ragged(offsets(np.bincount(pairs >> 32, minlength=len(lines))), pairs.astype(np.int32))
    return Features(rows, keys, encoded.dictionary.take(representatives(place, len(keys))))


def first_seed(features: Features, seeds: Sequence[Seed]) -> Array:
    """Return, per example, the number of the first seed that it matches, or -1."""
    no_seed = len(seeds)
    seed_names = pa.array([seed.feature for seed in seeds], TEXT)
    seed_of_feature = pc.index_in(features.names, seed_names).fill_null(no_seed).to_numpy()
    matches = np.flatnonzero(seed_of_feature[features.rows.items] < no_seed)
    first = np.full(len(features.rows.first) - 1, no_seed)
    np.minimum.at(first, owners(features.rows.first)[matches], seed_of_feature[features.rows.items[matches]])
    return np.where(first < no_seed, first, -1)
