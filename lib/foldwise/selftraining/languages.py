"""One or several source languages, each with its model, its version of the same untranslated text, and its dev set."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import Text, decoding_blocks, spool_lines, tokenise
from foldwise.corpus.reading import read_small
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.parallel import names
from foldwise.files.paths import InputFile
from foldwise.files.settings import EncodingSettings
from foldwise.metrics.scores import MetricName, scores_of
from foldwise.progress import log
from foldwise.selftraining import consensus
from foldwise.selftraining.pools import Pool, cleaning_of, usable_lines
from foldwise.selftraining.stages import tune_consensus
from foldwise.translation.model.data import data_bytes, dev_pairs
from foldwise.translation.model.folder import System
from foldwise.translation.segments.translator import TextTranslator

Pairs = Sequence[tuple[str, str]]


class Language(NamedTuple):
    system: System
    text: Text
    dev: Pairs


def per_model(locations: Sequence[str], models: int, flag: str) -> list[Sequence[str]]:
    """One model takes all the files that a flag names, and several take one each."""
    if models > 1 and len(locations) not in (0, models):
        raise InputError(f"there are {models} models but {flag} names {len(locations)}. Give one for each, in order.")
    return [locations] if models == 1 else [locations[i : i + 1] for i in range(models)]


def dev_sets(
    run: Run, systems: Sequence[System], source: Sequence[str], target: Sequence[str], settings: EncodingSettings
) -> list[Pairs]:
    """Those given, or else those that the models were tuned on."""
    given = (read_small(run, "dev", own, target, settings) for own in per_model(source, len(systems), "--dev-source"))
    return [own.pairs or dev_pairs(system) for own, system in zip(given, systems, strict=True)]


def read_sample(run: Run, locations: Sequence[str], encoding: str | None) -> list[str]:
    """The lines of a small text."""
    lines = list(lines_of(files := run.inputs(locations), encoding))
    if files and not any(map(str.strip, lines)):
        raise InputError(f"{names(files)} is empty. Check that it is the right file.")
    return lines


def read_texts(
    run: Run,
    systems: Sequence[System],
    files: Sequence[Sequence[InputFile]],
    encoding: str | None,
    more: Sequence[Sequence[str]] = (),
) -> list[Text]:
    """Each language's files, and after them any `more` lines that it has, in blocks that can be laid side by side."""
    if len({len(own) for own in more}) > 1:
        raise InputError("the samples differ in length. Give the same text in each language, line by line.")
    spooled = [
        spool_lines(run, (line for part in (lines_of(own, encoding), *more[i : i + 1]) for line in part), own)
        for i, own in enumerate(files)
    ]
    for own, records in zip(files, spooled, strict=True):
        if difference := records.extent.pairs - spooled[0].extent.pairs:
            raise InputError(
                f"{names(own)} has {abs(difference):,} {'more' if difference > 0 else 'fewer'} lines than "
                f"{names(files[0])}.\nGive the same text in each language, line by line."
            )
    count = max(decoding_blocks(run, own, data_bytes(system)) for own, system in zip(spooled, systems, strict=True))
    return [tokenise(own, count, cleaning_of(system)) for own, system in zip(spooled, systems, strict=True)]


def usable_in_all(languages: Sequence[Language]) -> BoolArray:
    return np.logical_and.reduce([usable_lines(own.system, own.text) for own in languages])


def dev_pools(run: Run, languages: Sequence[Language], pop_limit: int) -> list[Pool]:
    """The dev sets' sources. Several must be parallel."""
    spooled = [spool_lines(run, (source for source, _ in own.dev)) for own in languages]
    count = decoding_blocks(run, spooled[0], data_bytes(languages[0].system))
    texts = [
        own._replace(text=tokenise(s, count, cleaning_of(own.system)))
        for own, s in zip(languages, spooled, strict=True)
    ]
    wanted = usable_in_all(texts) & [bool(target.strip()) for _, target in languages[0].dev]
    if not wanted.any():
        raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target.")
    return [Pool(run, own.system, own.text, wanted, pop_limit) for own in texts]


def consensus_weights(run: Run, languages: Sequence[Language], pop_limit: int) -> Float64Array:
    references = [[target for _, target in own.dev] for own in languages]
    if references[0] and all(own == references[0] for own in references):
        return tune_consensus(dev_pools(run, languages, pop_limit), references[0], run.settings.seed)
    log.warning("the consensus is not tuned, for want of one dev set in all the languages.")
    return consensus.untuned(len(languages))


def score(
    system: System, pairs: Pairs, metrics: Sequence[MetricName], pop_limit: int | None = None
) -> tuple[dict[str, Any], list[str]]:
    """A model's scores on a test set, as `evaluate` would give them, and its translations."""
    sources, references = zip(*pairs, strict=True)
    translations = TextTranslator(system.model).translate(sources, pop_limit=pop_limit)
    return scores_of(metrics, translations, references, system.model.text.tokenizer), translations
