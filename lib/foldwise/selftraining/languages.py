"""One or several source languages, each with its model, its version of the same untranslated text, and its dev set."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import MonolingualText, decoding_blocks, spool_lines, tokenise
from foldwise.corpus.reading import read_small
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.parallel import names
from foldwise.files.settings import EncodingSettings
from foldwise.metrics.scores import MetricName, scores_of
from foldwise.progress import log
from foldwise.selftraining import consensus
from foldwise.selftraining.pools import TextPool, cleaning_of, usable_lines
from foldwise.selftraining.stages import tune_consensus
from foldwise.storage.paths import InputFile
from foldwise.translation.model.data import data_bytes, dev_pairs
from foldwise.translation.model.folder import System
from foldwise.translation.segments.translator import TextTranslator

Pairs = Sequence[tuple[str, str]]


class Language(NamedTuple):
    system: System
    text: MonolingualText
    dev: Pairs


def per_model(locations: Sequence[str], models: int, flag: str) -> list[Sequence[str]]:
    """Share out the files that a flag names: one model takes them all, and several take one each."""
    if models > 1 and len(locations) not in (0, models):
        raise InputError(f"there are {models} models but {flag} names {len(locations)}. Give one for each, in order.")
    if models == 1:
        return [locations]
    return [locations[model : model + 1] for model in range(models)]


def dev_sets(
    run: Run, systems: Sequence[System], source: Sequence[str], target: Sequence[str], settings: EncodingSettings
) -> list[Pairs]:
    """Return the dev sets given, or else those that the models were tuned on."""
    sets: list[Pairs] = []
    for locations, system in zip(per_model(source, len(systems), "--dev-source"), systems, strict=True):
        given = read_small(run, "dev", locations, target, settings)
        sets.append(given.pairs or dev_pairs(system))
    return sets


def read_sample(run: Run, locations: Sequence[str], encoding: str | None) -> list[str]:
    """Read the lines of a small text."""
    files = run.inputs(locations)
    lines = list(lines_of(files, encoding))
    if files and not any(map(str.strip, lines)):
        raise InputError(f"{names(files)} is empty. Check that it is the right file.")
    return lines


def read_texts(
    run: Run,
    systems: Sequence[System],
    files: Sequence[Sequence[InputFile]],
    encoding: str | None,
    extra_lines: Sequence[Sequence[str]] = (),
) -> list[MonolingualText]:
    """Read each language's files, and after them any extra lines, into blocks that can be laid side by side."""
    if len({len(lines) for lines in extra_lines}) > 1:
        raise InputError("the samples differ in length. Give the same text in each language, line by line.")
    spooled = []
    for language, language_files in enumerate(files):
        extra = extra_lines[language] if language < len(extra_lines) else ()
        spooled.append(spool_lines(run, itertools.chain(lines_of(language_files, encoding), extra), language_files))
    for language_files, records in zip(files, spooled, strict=True):
        difference = records.extent.pairs - spooled[0].extent.pairs
        if difference:
            raise InputError(
                f"{names(language_files)} has {abs(difference):,} {'more' if difference > 0 else 'fewer'} lines than "
                f"{names(files[0])}.\nGive the same text in each language, line by line."
            )
    with_systems = list(zip(spooled, systems, strict=True))
    count = max(decoding_blocks(run, records, data_bytes(system)) for records, system in with_systems)
    return [tokenise(records, count, cleaning_of(system)) for records, system in with_systems]


def usable_in_all(languages: Sequence[Language]) -> BoolArray:
    return np.logical_and.reduce([usable_lines(language.system, language.text) for language in languages])


def dev_pools(run: Run, languages: Sequence[Language], pop_limit: int) -> list[TextPool]:
    """Make pools of the dev sets' sources. Several must be parallel."""
    spooled = [spool_lines(run, (source for source, _ in language.dev)) for language in languages]
    count = decoding_blocks(run, spooled[0], data_bytes(languages[0].system))
    with_dev_text = [
        language._replace(text=tokenise(records, count, cleaning_of(language.system)))
        for language, records in zip(languages, spooled, strict=True)
    ]
    has_reference = [bool(target.strip()) for _, target in languages[0].dev]
    wanted = usable_in_all(with_dev_text) & has_reference
    if not wanted.any():
        raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target.")
    return [TextPool(run, language.system, language.text, wanted, pop_limit) for language in with_dev_text]


def consensus_weights(run: Run, languages: Sequence[Language], pop_limit: int) -> Float64Array:
    references = [[target for _, target in language.dev] for language in languages]
    if references[0] and all(targets == references[0] for targets in references):
        return tune_consensus(dev_pools(run, languages, pop_limit), references[0], run.settings.seed)
    log.warning("the consensus is not tuned, for want of one dev set in all the languages.")
    return consensus.untuned(len(languages))


def score(
    system: System, pairs: Pairs, metrics: Sequence[MetricName], pop_limit: int | None = None
) -> tuple[dict[str, Any], list[str]]:
    """Return a model's scores on a test set, as `evaluate` would give them, and its translations."""
    sources, references = zip(*pairs, strict=True)
    translations = TextTranslator(system.model).translate(sources, pop_limit=pop_limit)
    return scores_of(metrics, translations, references, system.model.text.tokenizer), translations
