"""What a model's report.html says. The template escapes every value, and the page has no script and no links."""

from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from foldwise.arrays.flat import lengths, row
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.metrics.scores import scores_of
from foldwise.settings import flag
from foldwise.text.subwords import shown, whole_words
from foldwise.translation.model.manifest import ModelManifest
from foldwise.translation.model.model import Model
from foldwise.translation.segments.translator import TextTranslator

SAMPLES = 5
READABLE = range(6, 19)  # words in a sentence that is shown


class Example(NamedTuple):
    line: int
    source: list[int]
    target: list[int]
    links: list[tuple[int, int]]


def examples_in(block: Bitext, number: int) -> list[Example]:
    """A few aligned pairs from the first blocks, of a readable length where there are such."""
    readable = np.isin(lengths(block.source), READABLE) & np.isin(lengths(block.target), READABLE)
    return [
        Example(
            int(block.line[n]),
            row(block.source, n).tolist(),
            row(block.target, n).tolist(),
            [(link >> LINK_SHIFT, link & LINK_MASK) for link in row(block.links, n).tolist()],
        )
        for n in np.argsort(~readable, kind="stable")[: SAMPLES if number < SAMPLES else 0].tolist()
    ]


def _curve(values: Sequence[float]) -> list[tuple[float, float, float]]:
    """Each value with its place in a unit square, whose y runs downwards."""
    span = (max(values) - min(values) if values else 0) or 1
    return [(i / max(len(values) - 1, 1), (max(values) - value) / span, value) for i, value in enumerate(values)]


def report_of(
    model: Model, manifest: ModelManifest, examples: Sequence[Example], dev: Sequence[tuple[str, str]]
) -> tuple[str, dict[str, Any]]:
    """The page, and the dev set's BLEU and chrF, if there is a dev set."""
    translator, words = TextTranslator(model), model.vocabulary.words
    scores = {}
    if dev:
        sources, references = zip(*dev, strict=True)
        scores = scores_of(["bleu", "chrf"], translator.translate(sources), references, model.text.tokenizer)
    own = [
        tuple(" ".join(whole_words(words[i] for i in side)) for side in (one.source, one.target)) for one in examples
    ]
    samples = sorted(
        (pair for pair in dev or own if pair[0].strip()), key=lambda pair: len(pair[0].split()) not in READABLE
    )[:SAMPLES]
    found = translator.nbest([source for source, _ in samples], 1)
    (table,) = manifest.tables
    template = (resources.files("foldwise.translation.report") / "page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = "{:,.0f}".format
    environment.filters |= {"flag": flag, "shown": shown}
    page = environment.from_string(template).render(
        manifest=manifest,
        counts=manifest.counts,
        scores=scores,
        likelihoods=_curve(manifest.scores.log_likelihood),
        rounds=_curve(manifest.scores.dev_bleu_by_round),
        by_length=list(zip(table.extracted_by_source_length, table.pairs_by_source_length + [0] * 32, strict=False)),
        samples=[(*pair, best[0]) for pair, best in zip(samples, found, strict=True)],
        example=examples[0] if examples else None,
        words=words,
    )
    return page, scores
