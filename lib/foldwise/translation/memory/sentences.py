"""Finding the sentences within a memory's paragraphs, so that each can be matched alone."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from foldwise.text.checks import breaks_details, is_sound
from foldwise.text.markup import encode
from foldwise.text.sentences import parts_of

Languages = tuple[str | None, str | None]
MAY_HAVE_SEVERAL = r"[.!?…।؟]\S* +\S|[。！？].|\S\s*[\n\t]\s*\S|\S  +\S|^\s|\s$"
_MAY_HAVE_SEVERAL = re.compile(MAY_HAVE_SEVERAL)
MAX_RATIO = 2.5  # how far the ratio of two sentences' lengths may be from their paragraphs'


def _sentences(text: str, language: str | None) -> list[str]:
    encoded = encode(text, lambda *_: False)
    parts = [encoded.restored(part) for part, is_sentence in parts_of(encoded, language) if is_sentence]
    return [part for part in parts if part.strip()]


def sentence_pairs(source: str, target: str, languages: Languages) -> list[tuple[str, str]]:
    """None, unless both sides have as many, and each pair agrees in length, numbers, tags and placeholders."""
    if not _MAY_HAVE_SEVERAL.search(source):
        return []
    sources, targets = _sentences(source, languages[0]), _sentences(target, languages[1])
    if len(sources) != len(targets) or sources == [source]:
        return []
    pairs, ratio = list(zip(sources, targets, strict=True)), len(target) / len(source)
    for one, other in pairs:
        even = 1 / MAX_RATIO <= (len(other) + 5) / (len(one) * ratio + 5) <= MAX_RATIO
        if not even or not is_sound(one, other) or breaks_details(one, other):
            return []
    return pairs


def with_sentences(pairs: pa.Table, languages: Languages | None) -> pa.Table:
    """Adds the column `whole`, which is false in the further rows. Without `languages`, nothing is cut."""
    pairs = pairs.append_column("whole", pa.repeat(True, len(pairs)))
    if languages is None:
        return pairs
    rows = [
        {"line": row["line"], "source": source, "target": target, "whole": False}
        for row in pairs.filter(pc.match_substring_regex(pairs["source"], MAY_HAVE_SEVERAL)).to_pylist()
        for source, target in sentence_pairs(row["source"], row["target"], languages)
    ]
    return pa.concat_tables([pairs, pa.Table.from_pylist(rows, pairs.schema)])
