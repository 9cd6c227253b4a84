"""Estimate an n-gram language model, and write it as ARPA."""

from foldwise.arrays.npy import map_array
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.output.dropped import log_dropped
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.spelling import arpa_spellings
from foldwise.corpus.stages import prepare
from foldwise.files import compression
from foldwise.files.settings import EncodingSettings
from foldwise.settings import RunSettings, setting
from foldwise.text.settings import TokenizerSettings
from foldwise.translation.lm.arpa import write_arpa
from foldwise.translation.lm.settings import LmSettings
from foldwise.translation.lm.stages import estimate_ngrams
from foldwise.translation.lm.table import NgramTable


class Options(LmSettings, TokenizerSettings, EncodingSettings, RunSettings):
    """Estimate an interpolated modified Kneser-Ney language model, and write it as ARPA."""

    input: list[str] = setting(..., "files with one sentence per line", "FILE", min_length=1)
    output: str = setting(..., "the ARPA file to write; .gz, .bz2 or .xz compresses it", "FILE")


def run(job: Run, options: Options) -> Summary:
    reading = CorpusSettings(tokenizer=options.tokenizer, target_lang=options.lang, encoding=options.encoding)
    files = CorpusFiles(job, reading, target_text=options.input, text_alone=True)
    with job.output(options.output) as path:
        with job.stage("prepare"):
            corpus = prepare(job, files)
            log_dropped(corpus)
        with job.stage("language model"):
            slots = job.scratch("slots.npy")
            model = estimate_ngrams(corpus.alone, options.order, slots)
        with job.stage("write"), compression.create(path, options.output) as output:
            table = NgramTable(map_array(slots), model.homes, options.order)
            write_arpa(table, arpa_spellings(corpus.lexicon.vocabulary.words), output)
    facts = {
        "output": options.output,
        "lines": corpus.counts["extra_target_lines"],
        "dropped": corpus.counts["dropped"],
        "order": model.order,
        "ngrams": model.ngrams,
        "fallback_orders": model.fallback_orders,
        "seconds": job.seconds,
    }
    return Summary(facts, f"Wrote {sum(model.ngrams):,} n-grams to {options.output}.")


if __name__ == "__main__":
    launch(Options, run)
