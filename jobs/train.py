"""Learn a translation model from parallel text."""

from foldwise.corpus.reading import CorpusFiles, read_small
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import prepare
from foldwise.pipeline.settings import ModelSettings, TrainSettings
from foldwise.pipeline.training import train_model
from foldwise.runtime.checkpoints import checkpoints_for
from foldwise.runtime.job import Summary, launch
from foldwise.runtime.run import Run
from foldwise.runtime.settings import RunSettings, setting
from foldwise.store.manifest import MODEL


class Options(TrainSettings, RunSettings):
    """Learn a translation model, and tune it if there is a dev set. After a kill, the same command resumes."""

    model: str = setting(..., "the folder to write", "DIR")


def run(job: Run, options: Options) -> Summary:
    files = CorpusFiles(job, options.part(CorpusSettings), options.alignment, options.lm_text)
    dev = read_small(job, "dev", options.dev_source, options.dev_target, options)
    with checkpoints_for(job, options.model) as kept, job.output(options.model, MODEL.marker) as folder:
        with job.stage("prepare"):
            corpus = prepare(job, files, kept)
        inputs = files.fingerprints + dev.fingerprints
        facts = train_model(job, corpus, options.part(ModelSettings), dev.pairs, inputs, folder, kept)
    tuned = f"dev BLEU {facts['dev_bleu']:.2f}" if dev.pairs else "not tuned, for want of a dev set"
    text = f"Wrote {options.model}: {facts['phrase_pairs']:,} of {facts['extracted_pairs']:,} phrase pairs, {tuned}."
    return Summary({"model": options.model, **facts}, f"{text}\nIts report.html shows how training went.")


if __name__ == "__main__":
    launch(Options, run)
