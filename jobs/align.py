"""Link the words of each sentence pair."""

from pathlib import Path
from typing import IO

from foldwise.cluster.blocks import Blocks
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_lines
from foldwise.corpus.output.dropped import log_dropped
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import Corpus, prepare
from foldwise.files import compression
from foldwise.settings import RunSettings, setting
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align
from foldwise.translation.linking import linked_by
from foldwise.translation.model.model import TextRules
from foldwise.translation.segments.stages import ship
from foldwise.translation.versions.store import fetch_system


class Options(CorpusSettings, AlignSettings, RunSettings):
    """Write one line of `i-j` links per input pair: token positions from 0, source first. A dropped pair has none."""

    output: str = setting(..., "the file to write", "FILE")
    model: str | None = setting(
        None, "use this model's aligner and tokenizer, and learn nothing from the corpus", "DIR"
    )


def _by_model(job: Run, corpus: Corpus, folder: Path) -> Blocks[Bitext]:
    """Link the corpus with a stored model's aligner."""
    shipped = ship(job, folder)
    tokens = job.spark.broadcast(corpus.lexicon.vocabulary.words)
    return corpus.bitext.map(lambda block: linked_by(shipped.engine().linker, block, tokens.value))


def _with_defaults_of(rules: TextRules, settings: CorpusSettings) -> CorpusSettings:
    """Fill in the languages and the tokenizer from a model, where the user gave none."""
    filled = {
        "source_lang": settings.source_lang or rules.source_lang,
        "target_lang": settings.target_lang or rules.target_lang,
        "tokenizer": settings.tokenizer or rules.tokenizer,
    }
    return settings.model_copy(update=filled)


def _write_links(aligned: Blocks[Bitext], pairs_read: int, output: IO[bytes]) -> None:
    """Write a line for each pair that was read. Those of dropped pairs are empty."""
    lines_written = 0
    for first_line, last_line, lines in aligned.map(link_lines).stream():
        if lines:
            skipped = first_line - lines_written - 1
            output.write(b"\n" * skipped + lines)
            lines_written = last_line
    output.write(b"\n" * (pairs_read - lines_written))


def run(job: Run, options: Options) -> Summary:
    settings = options.part(CorpusSettings)
    system = fetch_system(job, options.model) if options.model else None
    if system:
        settings = _with_defaults_of(system.model.text, settings)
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
        _write_links(aligned, corpus.counts["pairs_read"], output)
    text = f"Wrote the links of {corpus.counts['pairs_kept']:,} pairs to {options.output}."
    return Summary({"output": options.output, **corpus.counts, "seconds": job.seconds}, text)


if __name__ == "__main__":
    launch(Options, run)
