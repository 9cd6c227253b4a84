"""Learn a translation model from parallel text."""

from foldwise.corpus.parallel import names, read_pairs
from foldwise.corpus.reading import CorpusFiles, fingerprint
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import prepare
from foldwise.errors import InputError
from foldwise.pipeline.settings import ModelSettings
from foldwise.pipeline.training import train_model
from foldwise.runtime.job import Summary, launch
from foldwise.runtime.run import Run
from foldwise.runtime.settings import RunSettings, setting
from foldwise.store.manifest import MODEL_MARKER


class Options(CorpusSettings, ModelSettings, RunSettings):
    """Learn a translation model from parallel text, and tune it if there is a dev set."""

    model: str = setting(..., "the folder to write", "DIR")
    dev_source: list[str] = setting([], "held-out source sentences to tune on", "FILE")
    dev_target: list[str] = setting([], "their translations", "FILE")
    alignment: list[str] = setting([], "your own links, as `i-j` lines or in GIZA++'s A3 format", "FILE")
    lm_text: list[str] = setting([], "further target text for the language model", "FILE")


def run(job: Run, options: Options) -> Summary:
    files = CorpusFiles(job, options.part(CorpusSettings), options.alignment, options.lm_text)
    if not (files.source or files.corpus):
        raise InputError("no corpus was given. Name one with --source and --target, or with --corpus.")
    if bool(options.dev_source) != bool(options.dev_target):
        raise InputError("--dev-source and --dev-target go together. Give both to tune, or neither.")
    dev_source, dev_target = job.inputs(options.dev_source), job.inputs(options.dev_target)
    dev = read_pairs(dev_source, dev_target, options)
    if dev_source and not any(source.strip() and target.strip() for source, target in dev):
        raise InputError(f"the dev set {names(dev_source)} is empty. Check the files, or train without it.")
    with job.output(options.model, MODEL_MARKER) as folder:
        with job.stage("prepare"):
            corpus = prepare(job, files)
        inputs = files.fingerprints() + [fingerprint(file) for file in dev_source + dev_target]
        facts = train_model(job, corpus, options.part(ModelSettings), dev, inputs, folder)
    tuned = f"dev BLEU {facts['dev_bleu']:.2f}" if dev else "not tuned (--dev-source and --dev-target would tune it)"
    text = f"Wrote {options.model}: {facts['phrase_pairs']:,} of {facts['extracted_pairs']:,} phrase pairs, {tuned}."
    return Summary({"model": options.model, **facts}, text)


if __name__ == "__main__":
    launch(Options, run)
