"""What a model's report.html says. The template escapes every value, and the page has no script and no links."""

from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from foldwise.arrays.flat import lengths, row
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.corpus.mending import Example
from foldwise.metrics.scores import scores_of
from foldwise.settings import flag
from foldwise.text.subwords import shown, whole_words
from foldwise.translation.model.manifest import ModelManifest
from foldwise.translation.model.model import Model
from foldwise.translation.phrases.settings import LONGEST_PHRASE
from foldwise.translation.segments.translator import TextTranslator

SAMPLES = 5  # translations that are shown
READABLE = range(6, 19)  # words in a sentence that is shown


class AlignmentExample(NamedTuple):
    line: int
    source: list[int]
    target: list[int]
    links: list[tuple[int, int]]


def alignment_examples(block: Bitext, block_number: int) -> list[AlignmentExample]:
    """Return a few aligned pairs from each of the first blocks, of a readable length where there are such."""
    if block_number >= SAMPLES:
        return []
    readable = np.isin(lengths(block.source), READABLE) & np.isin(lengths(block.target), READABLE)
    examples = []
    for pair in np.argsort(~readable, kind="stable")[:SAMPLES].tolist():
        source = row(block.source, pair).tolist()
        target = row(block.target, pair).tolist()
        links = [(link >> LINK_SHIFT, link & LINK_MASK) for link in row(block.links, pair).tolist()]
        examples.append(AlignmentExample(int(block.line[pair]), source, target, links))
    return examples


def _curve(values: Sequence[float]) -> list[tuple[float, float, float]]:
    """Return x, y and the value for each point of a curve in a unit square, whose y runs downwards."""
    if not values:
        return []
    highest = max(values)
    height = (highest - min(values)) or 1
    width = max(len(values) - 1, 1)
    return [(index / width, (highest - value) / height, value) for index, value in enumerate(values)]


def _as_text(example: AlignmentExample, words: Sequence[str]) -> tuple[str, str]:
    source = whole_words(words[word_id] for word_id in example.source)
    target = whole_words(words[word_id] for word_id in example.target)
    return " ".join(source), " ".join(target)


def _sample_pairs(pairs: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return the pairs whose translations are shown. Those of a readable length come first."""
    with_source = [(source, target) for source, target in pairs if source.strip()]
    return sorted(with_source, key=lambda pair: len(pair[0].split()) not in READABLE)[:SAMPLES]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": "{:,.0f}".format, "flag": flag, "shown": shown}
    file = resources.files("foldwise.translation.report") / "page.html"
    return environment.from_string(file.read_text(encoding="utf-8"))


def report_of(
    model: Model,
    manifest: ModelManifest,
    examples: Sequence[AlignmentExample],
    dev: Sequence[tuple[str, str]],
    translations: dict[str, str],
    noise: Sequence[Example] = (),
) -> tuple[str, dict[str, Any]]:
    """Return the page, and the dev set's BLEU and chrF if there is one. Some of its `translations` may be known."""
    translator = TextTranslator(model)
    words = model.vocabulary.words
    scores = {}
    if dev:
        sources, references = zip(*dev, strict=True)
        missing = [source for source in sources if source not in translations]
        translations = translations | dict(zip(missing, translator.translate(missing), strict=True))
        scores = scores_of(
            ["bleu", "chrf"], [translations[source] for source in sources], references, model.text.tokenizer
        )
    samples = _sample_pairs(dev or [_as_text(example, words) for example in examples])
    nbest_lists = translator.nbest([source for source, _ in samples], 1)
    (table,) = manifest.tables
    kept_by_length = table.pairs_by_source_length + [0] * LONGEST_PHRASE  # the longest phrases may all be pruned
    page = _template().render(
        manifest=manifest,
        counts=manifest.counts,
        scores=scores,
        likelihoods=_curve(manifest.scores.log_likelihood),
        rounds=_curve(manifest.scores.dev_bleu_by_round),
        by_length=list(zip(table.extracted_by_source_length, kept_by_length, strict=False)),
        samples=[(*pair, nbest[0]) for pair, nbest in zip(samples, nbest_lists, strict=True)],
        example=examples[0] if examples else None,
        words=words,
        noise=noise,
    )
    return page, scores
