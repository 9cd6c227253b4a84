"""Adding Multi30k's captions to a store that was trained on Europarl: by increments, and by a full training."""

import shutil

from foldwise.jobs.retrain import REJECTED

from tests.benchmarks.corpora import CORPORA, EUROPARL, MILLION, bleu, compile_kernels, foldwise, lines, note
from tests.samples import write_lines

CAPTIONS = CORPORA["multi30k-fr"]
ADDED = 2000
HELD_OUT = 500  # sentences of Europarl's first test set, for the gate


def _retrain(options, store, added, *flags, base=None):
    base = base or [[path] for path in EUROPARL.files("train")]
    sources, targets = (
        [*old, write_lines(options.work / f"added{new.suffix}", lines(new)[:added])] if added else old
        for old, new in zip(base, CAPTIONS.files("train"))
    )
    gate = [write_lines(options.work / f"gate{path.suffix}", lines(path)[:HELD_OUT]) for path in EUROPARL.files("test")]
    flags = [*flags, "--source", *sources, "--target", *targets, "--tokenizer", "none", *EUROPARL.dev_flags()]
    flags += ["--heldout-source", gate[0], "--heldout-target", gate[1], "--store", store]
    measured, facts = foldwise(options, "retrain", *flags, fine=(0, REJECTED))
    source, reference = CAPTIONS.files("test")
    output = options.work / "captions.out"
    foldwise(options, "translate", "--model", store, "--input", source, "--output", output)
    return {
        "status": facts["status"],
        "training": facts.get("training", "full"),
        "seconds": measured.seconds,
        "stages": facts["seconds"],
        "BLEU on captions": bleu(lines(output), lines(reference)),
        "BLEU on Europarl": facts["heldout"]["score"],
    }


def _copy(store, name):
    shutil.rmtree(store.with_name(name), ignore_errors=True)
    return shutil.copytree(store, store.with_name(name))


def increments(options):
    compile_kernels(options)
    first = options.work / "store"
    shutil.rmtree(first, ignore_errors=True)
    results = {}
    note(results, "before", _retrain(options, first, 0))
    note(results, "one increment", _retrain(options, _copy(first, "store-once"), ADDED, "--incremental"))
    note(results, "in full", _retrain(options, _copy(first, "store-full"), ADDED))
    store = _copy(first, "store-ten")
    for number in range(1, 11):
        note(results, f"increment {number} of 10", _retrain(options, store, ADDED * number // 10, "--incremental"))
    return results


def large_increment(options):
    """A hundredth is added to a million pairs."""
    compile_kernels(options)
    store = options.work / "store-million"
    shutil.rmtree(store, ignore_errors=True)
    results = {}
    note(results, "a million pairs", _retrain(options, store, 0, base=MILLION))
    note(results, "10,000 more", _retrain(options, store, 10_000, "--incremental", base=MILLION))
    return results
