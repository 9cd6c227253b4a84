"""Learn to tag or chunk from CoNLL columns, and label new text."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import IO, Any, Self

from pydantic import model_validator

from foldwise.arrays.threads import in_threads
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.em.settings import EmSettings
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.manifest import Manifest, fingerprint
from foldwise.files.parallel import names
from foldwise.files.settings import EncodingSettings
from foldwise.labelling.chunks import label_scores, label_statistics
from foldwise.labelling.conditional import Weights
from foldwise.labelling.conll import Chunk, chunks, with_column
from foldwise.labelling.labeller import LABELLER, open_labeller, write_labeller
from foldwise.labelling.settings import PatternSettings
from foldwise.settings import RunSettings, setting
from foldwise.storage.paths import InputFile


class Options(PatternSettings, EmSettings, EncodingSettings, RunSettings):
    """Give each word a label, by patterns of adjacent words. --train learns a model, and --input is labelled by it:
    its lines come out with one more column. Labelling needs no Spark."""

    model: str = setting(..., "the folder to write with --train, and else to read", "DIR")
    train: list[str] = setting([], "labelled words, one per line, with a blank line after each sentence", "FILE")
    input: list[str] = setting([], "words to label, in the same form", "FILE")
    output: str | None = setting(None, "the file for the labelled input (default: -)", "FILE")
    word_column: int | None = setting(None, "the column to read, from 1 (default: 1, or as in training)", ge=1)
    label_column: int | None = setting(
        None, "the column to predict, or -1 for the last (the default, or as in training)"
    )
    score: bool = setting(False, "the input has the label column too: report how many labels are right")

    @model_validator(mode="before")
    @classmethod
    def _default_output(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {"output": "-"} | values if values.get("input") else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.train or self.input):
            raise ValueError("there is nothing to do. Give --train, --input or both.")
        if self.label_column == 0:
            raise ValueError("--label-column cannot be 0: columns count from 1, or from -1 for the last.")
        return self


def _distinct(chunk: Chunk, word: int, label: int) -> Chunk:
    """Return the chunk, after checking that the columns of the word and the label differ."""
    label_from_left = label if label > 0 else chunk.width + 1 + label
    if len(chunk.cells) and word == label_from_left:
        raise InputError(
            f"{chunk.file}: column {word} would be both the word and its label. Add the labels, or name their column."
        )
    return chunk


def _train(job: Run, files: list[InputFile], folder: Path, options: Options) -> dict[str, Any]:
    from foldwise.labelling import stages  # labelling alone imports no Spark

    settings = options.part(PatternSettings)
    em = options.part(EmSettings)
    word_column = options.word_column or 1
    label_column = options.label_column or -1
    with job.stage("read"):
        unchecked = chunks(files, options.encoding_of("source"))
        checked = (_distinct(chunk, word_column, label_column) for chunk in unchecked)
        corpus = stages.read_labelled(job, checked, (word_column, label_column), settings.min_word_count, names(files))
    with job.stage("estimate"):
        patterns, likelihoods = stages.weigh(corpus, settings, em, options.seed)
        if settings.probabilities == "joint":
            labeller = stages.joint_labeller(corpus, patterns)
        else:
            labeller = stages.conditional_labeller(corpus, patterns, Weights())
    counts = {
        "training_sentences": corpus.sentences,
        "training_words": corpus.words,
        "patterns": len(labeller.table.keys),
    }
    used = settings.model_dump() | em.model_dump()
    used |= {"seed": options.seed, "word_column": word_column, "label_column": label_column}
    origin = Manifest(settings=used, inputs=[fingerprint(file, "train") for file in files]).changed(counts=counts)
    write_labeller(folder, labeller, origin)
    return {"estimator": options.estimator, **counts, "log_likelihood": likelihoods}


def _label(files: list[InputFile], folder: Path, output: IO[bytes], options: Options) -> dict[str, Any]:
    labeller, trained = open_labeller(folder, options.model)
    word_column = options.word_column or trained["word_column"]
    label_column = options.label_column or trained["label_column"]

    def labelled(chunk: Chunk) -> tuple[bytes, Counter[str]]:
        predicted = labeller.label(chunk.column(word_column), chunk.first)
        statistics = Counter(words=len(predicted), sentences=len(chunk.first) - 1)
        if options.score:
            reference = _distinct(chunk, word_column, label_column).column(label_column)
            statistics += label_statistics(predicted, reference, chunk.first)
        return with_column(chunk, predicted), statistics

    sums = Counter[str]()
    for text, statistics in in_threads(labelled, chunks(files, options.encoding_of("source"))):
        output.write(text)
        sums += statistics
    facts: dict[str, Any] = {"output": options.output, "sentences": sums["sentences"], "words": sums["words"]}
    if options.score:
        facts |= label_scores(sums)
    return facts


def run(job: Run, options: Options) -> Summary:
    training_files = job.inputs(options.train)
    input_files = job.inputs(options.input)
    facts: dict[str, Any] = {}
    lines = []
    if training_files:
        with job.output(options.model, LABELLER.marker) as folder:
            facts |= _train(job, training_files, folder, options)
        lines.append(f"Wrote {options.model}: {facts['patterns']:,} patterns, from {facts['training_words']:,} words.")
    if input_files:
        with contextlib.ExitStack() as stack, job.stage("label"):
            model_folder = job.fetch_one(options.model).path
            output = compression.outputs(job, stack, options.output)[0]
            facts |= _label(input_files, model_folder, output, options)
        line = f"Labelled {facts['words']:,} words."
        for name, title in (("accuracy", "Accuracy"), ("chunk_f1", "Chunk F1")):
            if name in facts:
                line += f" {title} {facts[name]:.2f}."
        lines.append(line)
    return Summary({"model": options.model, **facts, "seconds": job.seconds}, "\n".join(lines))


if __name__ == "__main__":
    launch(Options, run)
