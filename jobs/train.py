"""Learn a translation model from parallel text."""

from foldwise.cluster.checkpoints import checkpoints_for
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import prepare
from foldwise.settings import RunSettings, setting
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.training.devfiles import DevFiles
from foldwise.translation.training.dictionaries import DictionaryFiles
from foldwise.translation.training.pipeline import TrainingData, summary_of, train_model
from foldwise.translation.training.runner import Training
from foldwise.translation.training.settings import ModelSettings, TrainSettings


class Options(TrainSettings, RunSettings):
    """Learn a translation model and tune it. After a kill, the same command resumes."""

    model: str = setting(..., "the folder to write", "DIR")


def run(job: Run, options: Options) -> Summary:
    files = CorpusFiles(job, options.part(CorpusSettings), options.alignment, options.lm_text)
    dev = DevFiles(job, options)
    dictionary = DictionaryFiles(job, options)
    with checkpoints_for(job, options.model) as checkpoints, job.output(options.model, MODEL.marker) as folder:
        with job.stage("prepare"):
            corpus = prepare(job, files, checkpoints, for_training=True)
        inputs = files.fingerprints + dev.fingerprints + dictionary.fingerprints
        data = TrainingData(corpus, dev.pairs(corpus.settings), inputs, options.hold_out, dictionary.pairs(corpus))
        training = Training(job, options.part(ModelSettings), folder, checkpoints)
        facts = summary_of(train_model(training, data))
    if "dev_bleu" in facts:
        tuning_set = "dev" if data.dev else "held-out"
        tuned = f"{tuning_set} BLEU {facts['dev_bleu']:.2f}"
    else:
        tuned = "not tuned, for want of a dev set"
    text = f"Wrote {options.model}: {facts['phrase_pairs']:,} of {facts['extracted_pairs']:,} phrase pairs, {tuned}."
    return Summary({"model": options.model, **facts}, f"{text}\nIts report.html shows how training went.")


if __name__ == "__main__":
    launch(Options, run)
