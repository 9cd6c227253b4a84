"""Pair the sentences of documents with those of their translations."""

import contextlib
import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.formats.common.languages import serves
from foldwise.pairing.partners import Partners, find_partners
from foldwise.pairing.settings import PairingSettings
from foldwise.pairing.stages import Documents, Paired, learn_from, pair_up
from foldwise.pairing.writing import Languages, Row, writer_for
from foldwise.progress import log
from foldwise.settings import RunSettings, setting
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.model import Model
from foldwise.translation.versions.store import fetch_model

COUNTS = ("pairs", "below_min_score", "source_sentences", "target_sentences", "unpaired_source", "unpaired_target")


class Options(PairingSettings, RunSettings):
    """Turn documents and their translations into a corpus of scored sentence pairs. Small inputs skip Spark."""

    output: str = setting(..., "the corpus to write: .jsonl, .tsv, .csv, .xlsx, .parquet, .tmx, .xlf or .po", "FILE")
    model: str | None = setting(None, "a model from the source to the target language, whose words help", "DIR")
    min_score: float = setting(0.25, "leave out the pairs whose score is below this", "P", ge=0, le=1)


def _languages(options: Options, model: Model | None) -> Languages:
    if model is None:
        return Languages(options.source_lang, options.target_lang)
    rules = model.text
    for given, known in ((options.source_lang, rules.source_lang), (options.target_lang, rules.target_lang)):
        if given and known and not serves(known, given):
            raise InputError(
                f"{options.model} translates from {rules.source_lang} into {rules.target_lang}, so it cannot help "
                f"with {given} on that side.\nSwap --source and --target with their languages, or leave --model out."
            )
    return Languages(options.source_lang or rules.source_lang, options.target_lang or rules.target_lang)


def _rows(
    all_partners: Sequence[Partners], results: Iterable[Paired], min_score: float, counts: Counter[str]
) -> Iterator[Row]:
    """Yield the rows to write, and count what became of the sentences."""
    for partners, paired in zip(all_partners, results, strict=True):
        rows = [Row(pair.source, pair.target, round(pair.probability, 4)) for pair in paired.pairs]
        kept = [row for row in rows if row.score >= min_score]
        own_counts = (len(kept), len(rows) - len(kept), *paired.sentences, *paired.unpaired)
        counts.update(dict(zip(COUNTS, own_counts, strict=True)))
        source, target = (document.task.file.name for document in partners)
        if not all(paired.sentences):
            log.warning(f"{target if paired.sentences[0] else source} has no text to pair.")
        elif 3 * len(kept) < min(paired.sentences):
            log.warning(f"most sentences of {source} and {target} have no partner. Is one the other's translation?")
        yield from kept


def _summary_text(counts: Counter[str], documents: int, alone: int, options: Options) -> str:
    text = (
        f"Wrote {counts['pairs']:,} pairs from {documents:,} {'document' if documents == 1 else 'documents'} to "
        f"{options.output}.\n{counts['unpaired_source']:,} of {counts['source_sentences']:,} source sentences and "
        f"{counts['unpaired_target']:,} of {counts['target_sentences']:,} target sentences are unpaired."
    )
    if counts["below_min_score"]:
        text += f"\nLeft out {counts['below_min_score']:,} pairs for a score below {options.min_score:g}."
    if alone:
        text += f"\n{alone:,} {'file has' if alone == 1 else 'files have'} no partner."
    return text


def run(job: Run, options: Options) -> Summary:
    model = None
    if options.model:
        name, folder = fetch_model(job, options.model)
        model = open_model(folder, name)
    languages = _languages(options, model)
    write = writer_for(options.output, languages)
    settings = options.part(PairingSettings).model_copy(
        update={"source_lang": languages.source, "target_lang": languages.target}
    )
    partners, alone = find_partners(job, settings, options.output)
    counts = Counter[str]()
    with contextlib.ExitStack() as stack:
        (output,) = compression.outputs(job, stack, options.output)
        with job.stage("read"):
            documents = Documents(job, partners, settings)
        with job.stage("learn"):
            knowledge = learn_from(documents, model)
        with job.stage("pair"):
            results = documents.map(functools.partial(pair_up, knowledge))
            write(output, _rows(partners, results, options.min_score, counts), languages)
        if not (counts["pairs"] or counts["below_min_score"]):
            raise InputError(
                f"no sentence of {', '.join(options.source)} could be paired with one of {', '.join(options.target)}.\n"
                "Check that both sides have text, and that one translates the other."
            )
    facts = {"output": options.output, "documents": len(partners), "files_without_partner": alone, **counts}
    return Summary(facts | {"seconds": job.seconds}, _summary_text(counts, len(partners), len(alone), options))


if __name__ == "__main__":
    launch(Options, run)
