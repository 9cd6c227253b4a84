"""Learn a translation model from parallel text."""

from foldwise.cluster.checkpoints import checkpoints_for
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.reading import CorpusFiles, read_small
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import prepare
from foldwise.settings import RunSettings, setting
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.settings import ModelSettings, TrainSettings
from foldwise.translation.steps import Training
from foldwise.translation.training import TrainingData, summary_of, train_model


class Options(TrainSettings, RunSettings):
    """Learn a translation model, and tune it if there is a dev set. After a kill, the same command resumes."""

    model: str = setting(..., "the folder to write", "DIR")


def run(job: Run, options: Options) -> Summary:
    files = CorpusFiles(job, options.part(CorpusSettings), options.alignment, options.lm_text)
    dev = read_small(job, "dev", options.dev_source, options.dev_target, options)
    with checkpoints_for(job, options.model) as checkpoints, job.output(options.model, MODEL.marker) as folder:
        with job.stage("prepare"):
            corpus = prepare(job, files, checkpoints)
        data = TrainingData(corpus, dev.pairs, files.fingerprints + dev.fingerprints)
        facts = summary_of(train_model(Training(job, options.part(ModelSettings), folder, checkpoints), data))
    tuned = f"dev BLEU {facts['dev_bleu']:.2f}" if dev.pairs else "not tuned, for want of a dev set"
    text = f"Wrote {options.model}: {facts['phrase_pairs']:,} of {facts['extracted_pairs']:,} phrase pairs, {tuned}."
    return Summary({"model": options.model, **facts}, f"{text}\nIts report.html shows how training went.")


if __name__ == "__main__":
    launch(Options, run)
