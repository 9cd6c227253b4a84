"""Link the words of each sentence pair."""

from pathlib import Path

from foldwise.cluster.blocks import Blocks
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.dropped import log_dropped
from foldwise.corpus.links import link_lines
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import Corpus, prepare
from foldwise.files import compression
from foldwise.settings import RunSettings, setting
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align
from foldwise.translation.linking import linked_by
from foldwise.translation.segments.stages import ship
from foldwise.translation.versions.store import fetch_system


class Options(CorpusSettings, AlignSettings, RunSettings):
    """Write one line of `i-j` links per input pair: token positions from 0, source first. A dropped pair has none."""

    output: str = setting(..., "the file to write", "FILE")
    model: str | None = setting(
        None, "use this model's aligner and tokenizer, and learn nothing from the corpus", "DIR"
    )


def _by_model(job: Run, corpus: Corpus, folder: Path) -> Blocks[Bitext]:
    shipped, tokens = ship(job, folder), job.spark.broadcast(corpus.lexicon.vocabulary.words)
    return corpus.bitext.map(lambda block: linked_by(shipped.engine().linker, block, tokens.value))


def run(job: Run, options: Options) -> Summary:
    settings, system = options.part(CorpusSettings), fetch_system(job, options.model) if options.model else None
    if system:
        own = zip(("source_lang", "target_lang", "tokenizer"), system.model.text.direction, strict=True)
        settings = settings.model_copy(update={name: getattr(settings, name) or value for name, value in own})
    files = CorpusFiles(job, settings)
    with job.output(options.output) as path, compression.create(path, options.output) as output:
        with job.stage("prepare"):
            corpus = prepare(job, files)
            log_dropped(corpus)
        with job.stage("align"):
            if system:
                aligned = _by_model(job, corpus, system.folder).cache()
            else:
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
