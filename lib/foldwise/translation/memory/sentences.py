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
    """Pair the sentences of a paragraph and of its translation.

    There are no pairs unless both sides have as many, and each pair agrees in length, numbers, tags and placeholders.
    """
    if not _MAY_HAVE_SEVERAL.search(source):
        return []
    sources = _sentences(source, languages[0])
    targets = _sentences(target, languages[1])
    if len(sources) != len(targets) or sources == [source]:
        return []
    pairs = list(zip(sources, targets, strict=True))
    paragraph_ratio = len(target) / len(source)
    for sentence, translation in pairs:
        relative_ratio = (len(translation) + 5) / (len(sentence) * paragraph_ratio + 5)
        lengths_agree = 1 / MAX_RATIO <= relative_ratio <= MAX_RATIO
        if not lengths_agree or not is_sound(sentence, translation) or breaks_details(sentence, translation):
            return []
    return pairs


def with_sentences(pairs: pa.Table, languages: Languages | None) -> pa.Table:
    """Add a row for each sentence, and the column `whole`, false in those. Without `languages`, nothing is cut."""
    pairs = pairs.append_column("whole", pa.repeat(True, len(pairs)))
    if languages is None:
        return pairs
    paragraphs = pairs.filter(pc.match_substring_regex(pairs["source"], MAY_HAVE_SEVERAL))
    rows = [
        row | {"source": source, "target": target, "whole": False}
        for row in paragraphs.to_pylist()
        for source, target in sentence_pairs(row["source"], row["target"], languages)
    ]
    return pa.concat_tables([pairs, pa.Table.from_pylist(rows, pairs.schema)])
