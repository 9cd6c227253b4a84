"""Learn a grammar of tree fragments from a treebank."""

import contextlib
from typing import Any

import numpy as np

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.em.settings import EmSettings
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.manifest import Manifest, fingerprint
from foldwise.files.settings import EncodingSettings
from foldwise.parsing.fragments.reading import Treebank, read_treebank
from foldwise.parsing.fragments.reduction import Rules
from foldwise.parsing.fragments.settings import FragmentSettings, TreebankSettings
from foldwise.parsing.fragments.stages import count_uses, extract, goodman, weigh
from foldwise.parsing.grammar import GRAMMAR, Grammar, write_grammar
from foldwise.parsing.latent.stages import learn_states
from foldwise.settings import RunSettings, setting


class Options(TreebankSettings, FragmentSettings, EmSettings, EncodingSettings, RunSettings):
    """Learn a grammar of tree fragments, for `parse`."""

    treebank: list[str] = setting(..., "files, folders or globs of bracketed trees", "FILE", min_length=1)
    model: str = setting(..., "the folder to write", "DIR")
    fragments_output: str | None = setting(None, "a file that lists each fragment with its probability", "FILE")


def _learn_rules(job: Run, treebank: Treebank, options: Options) -> tuple[Rules, dict[str, Any]]:
    """Return the grammar's rules, and the counts to report of them."""
    if options.estimator.endswith("goodman"):
        with job.stage("reduce"):
            rules = goodman(treebank, bonnema=options.estimator.startswith("bonnema"))
        return rules, {"fragments": None, "subtrees": len(rules.weights)}
    settings = options.part(FragmentSettings)
    with job.stage("extract"):
        fragments, extracted = extract(treebank.blocks, settings)
    with job.stage("estimate"):
        uses, likelihoods = count_uses(treebank, fragments, settings, options.part(EmSettings), options.seed)
        rules = weigh(treebank, fragments, uses, settings)
    kept = int(np.isfinite(rules.weights).sum())
    return rules, {"extracted_fragments": extracted, "log_likelihood": likelihoods, "fragments": kept}


def run(job: Run, options: Options) -> Summary:
    files = job.inputs(options.treebank)
    reading = options.part(TreebankSettings)
    settings = options.part(FragmentSettings)
    em = options.part(EmSettings)
    is_reduced = options.estimator.endswith("goodman")
    if is_reduced and options.fragments_output:
        raise InputError(f"{options.estimator} has too many fragments to list. Leave out --fragments-output.")
    with job.output(options.model, GRAMMAR.marker) as folder, contextlib.ExitStack() as stack:
        (listing,) = compression.outputs(job, stack, options.fragments_output)
        with job.stage("read"):
            treebank = read_treebank(job, files, options.encoding_of("source"), reading)
        rules, rule_counts = _learn_rules(job, treebank, options)
        facts = treebank.counts | {"productions": len(treebank.productions.counts)} | rule_counts
        grammar = Grammar(treebank.labels, treebank.terminals, treebank.productions, rules)
        if settings.states > 1:
            with job.stage("split states"):
                grammar.latent = learn_states(treebank, settings.states, options.seed)
        used = reading.model_dump() | settings.model_dump() | em.model_dump() | {"seed": options.seed}
        origin = Manifest(settings=used, inputs=[fingerprint(file, "treebank") for file in files])
        write_grammar(folder, grammar, origin.changed(counts=facts))
        if listing:
            listing.writelines(f"{fragment}\t{weight:.10g}\n".encode() for fragment, weight in grammar.fragments())
    size = f"all fragments of {facts['subtrees']:,} subtrees" if is_reduced else f"{facts['fragments']:,} fragments"
    summary = {"model": options.model, "estimator": options.estimator, **facts, "seconds": job.seconds}
    return Summary(summary, f"Wrote {options.model}: {size}, from {facts['trees']:,} trees.")


if __name__ == "__main__":
    launch(Options, run)
