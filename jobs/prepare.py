"""Read, tokenise and clean a corpus, and write it as Parquet."""

import json

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.output import prepared
from foldwise.corpus.output.dropped import write_dropped
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.stages import prepare
from foldwise.files.markers import PREPARED_CORPUS
from foldwise.formats.tables.parquet import PREPARED_VERSION
from foldwise.settings import RunSettings, setting


class Options(CorpusSettings, RunSettings):
    """Read, tokenise and clean a corpus, and write it as Parquet. Any job takes the result as --corpus."""

    output: str = setting(..., "the folder to write", "DIR")


def run(job: Run, options: Options) -> Summary:
    files = CorpusFiles(job, options.part(CorpusSettings))
    with job.output(options.output, PREPARED_CORPUS) as folder:
        with job.stage("prepare"):
            corpus = prepare(job, files, for_others=True)
        with job.stage("write"):
            description = corpus.settings.model_dump()
            seed = options.seed
            parts = corpus.text.map(lambda block: prepared.parquet_part(block, description, description["folds"], seed))
            for number, part in enumerate(parts.stream()):
                (folder / f"part-{number:05}.parquet").write_bytes(part)
            write_dropped(corpus, folder / "_dropped.tsv")
            prepared.write_vocabulary(folder / "_vocabulary", corpus.lexicon.vocabulary)
        manifest = {
            "format": prepared.FORMAT,
            "format_version": PREPARED_VERSION,
            "settings": description | {"seed": seed},
            "inputs": files.fingerprints,
            "counts": corpus.counts,
        }
        (folder / prepared.MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
    text = f"Wrote {corpus.counts['pairs_kept']:,} pairs to {options.output}; _dropped.tsv there lists the others."
    return Summary({"output": options.output, **corpus.counts, "seconds": job.seconds}, text)


if __name__ == "__main__":
    launch(Options, run)
