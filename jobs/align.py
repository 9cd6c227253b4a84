"""Link the words of each sentence pair."""

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.dropped import log_dropped
from foldwise.corpus.links import link_lines
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import prepare
from foldwise.files import compression
from foldwise.settings import RunSettings, setting
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align


class Options(CorpusSettings, AlignSettings, RunSettings):
    """Write one line of `i-j` links per input pair: token positions from 0, source first. A dropped pair has none."""

    output: str = setting(..., "the file to write", "FILE")


def run(job: Run, options: Options) -> Summary:
    files = CorpusFiles(job, options.part(CorpusSettings))
    with job.output(options.output) as path, compression.create(path, options.output) as output:
        with job.stage("prepare"):
            corpus = prepare(job, files)
            log_dropped(corpus)
        with job.stage("align"):
            aligned = align(corpus.bitext, corpus.lexicon.vocabulary, options.part(AlignSettings)).cache()
        written = 0
        for first, last, lines in aligned.map(link_lines).stream():
            if lines:
                output.write(b"\n" * (first - written - 1) + lines)
                written = last
        output.write(b"\n" * (corpus.counts["pairs_read"] - written))
    text = f"Wrote the links of {corpus.counts['pairs_kept']:,} pairs to {options.output}."
    return Summary({"output": options.output, **corpus.counts, "seconds": job.seconds}, text)


if __name__ == "__main__":
    launch(Options, run)
