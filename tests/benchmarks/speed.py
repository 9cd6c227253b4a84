"""Time and memory, each side in turn on the same cores."""

import importlib.util
import json
import os
import shutil
import sys
import tempfile
from unittest import mock

from foldwise.arrays.threads import usable_cores
from tests.benchmarks.alignment_error import alignment_error
from tests.benchmarks.corpora import (
    EUROPARL,
    MILLION,
    SUITE,
    bleu,
    compile_kernels,
    foldwise,
    lines,
    megabytes,
    untuned_model,
)
from tests.benchmarks.disk import peaks_of
from tests.benchmarks.measure import DATA, measure
from tests.benchmarks.moses import Moses
from tests.samples import write_lines

FIRST_TRANSLATION = (
    "import sys, foldwise; print(foldwise.Translator.load(sys.argv[1]).translate(['merci , monsieur le président .']))"
)


def _train(options, model, *flags):
    """Scratch disk counts Spark's files, the work folder and the model together."""
    shutil.rmtree(model, ignore_errors=True)
    with (
        tempfile.TemporaryDirectory(dir=options.work) as scratch,
        mock.patch.dict(os.environ, TMPDIR=scratch),
        peaks_of([scratch], options.work / "foldwise.log") as peaks,
    ):
        measured, facts = foldwise(options, "train", *flags, "--hold-out", 0, "--model", f"{scratch}/model")
        shutil.move(f"{scratch}/model", model)
    sizes = {"phrase pairs": facts["phrase_pairs"], "megabytes": megabytes(model)}
    return {
        "seconds": measured.seconds,
        "GB": measured.peak_gb,
        "driver GB": measured.own_peak_gb,
        "stages": facts["seconds"],
        "scratch MB": peaks,
        **sizes,
    }


def _decode(options, model, pop_limit):
    (source, reference), output = EUROPARL.files("test"), options.work / "test.out"
    measured, facts = foldwise(
        options, "translate", "--model", model, "--input", source, "--output", output, "--pop-limit", pop_limit
    )
    return {
        "per second": round(facts["lines"] / measured.seconds),
        "score": round(facts["mean_score"], 3),
        "BLEU": bleu(lines(output), lines(reference)),
    }


def _against_moses(options, results):
    moses = Moses(options.moses, options.work / "moses", usable_cores())
    stages = moses.train(*EUROPARL.sides("train"))
    results["Moses training"] = {"seconds": round(sum(stages.values())), "stages": stages}
    results["training ratio"] = round(sum(stages.values()) / results["training"]["seconds"], 2)
    moses.binarise()
    binaries = [*(moses.work / "probing").iterdir(), moses.work / "lm.bin"]
    results["Moses megabytes, pruned and binarised"] = sum(path.stat().st_size for path in binaries) // 10**6
    foldwise(options, "convert", "--from-moses", moses.work / "text.ini", "--model", options.work / "imported")
    source, reference = EUROPARL.files("test")
    measured, score = moses.decode("binary.ini", source, 400)
    speed = len(lines(source)) / measured.seconds
    results["moses2 at 400"] = {
        "per second": round(speed),
        "score": round(score, 3),
        "BLEU": bleu(measured.output.splitlines(), lines(reference)),
    }
    results |= {f"imported at {limit}": _decode(options, options.work / "imported", limit) for limit in (100, 400)}
    results["decoding ratios"] = {
        name: round(own["per second"] / speed, 2) for name, own in results.items() if " at " in name
    }


def _against_kenlm(options, results):
    import kenlm

    arpa = options.work / "lm.arpa"
    foldwise(options, "lm", "--input", EUROPARL.files("train")[1], "--tokenizer", "none", "--output", arpa)
    model, test = kenlm.Model(str(arpa)), EUROPARL.sides("test")[1]
    results["perplexity by kenlm"] = 10 ** (-sum(map(model.score, test)) / sum(len(line.split()) + 1 for line in test))


def speed(options):
    """If `languages` has run, decoding uses the weights that it tuned."""
    compile_kernels(options)
    model, weights = options.work / "timed", options.work / "europarl-1/manifest.json"
    results = {"training": _train(options, model, *EUROPARL.flags()), "tuned": weights.exists()}
    if weights.exists():
        manifest = json.loads((model / "manifest.json").read_text())
        (model / "manifest.json").write_text(
            json.dumps(manifest | {"weights": json.loads(weights.read_text())["weights"]})
        )
    results |= {f"default at {limit}": _decode(options, model, limit) for limit in (10, 25, 72, 400)}
    results["first translation"] = measure(
        [sys.executable, "-c", FIRST_TRANSLATION, model], options.work / "first.log"
    ).seconds
    if options.moses:
        _against_moses(options, results)
    elif importlib.util.find_spec("kenlm"):
        _against_kenlm(options, results)
    return results


def alignment(options):
    compile_kernels(options)
    gold, links = DATA / "data/hansards-gold", options.work / "links"
    source, target = (
        write_lines(options.work / f"align.{end}", lines(gold / f"gold.{end}") + side)
        for end, side in zip(("fr", "en"), EUROPARL.sides("train"))
    )

    def scored(measured):
        sure = lines(gold / "gold.links")
        return {"seconds": measured.seconds, "error": round(alignment_error(lines(links)[: len(sure)], sure), 4)}

    results = {
        "Foldwise": scored(
            foldwise(
                options, "align", "--source", source, "--target", target, "--tokenizer", "none", "--output", links
            )[0]
        )
    }
    for peer in ("eflomal", "thot"):
        if not importlib.util.find_spec(peer):
            results[peer] = "not installed"
        elif peer == "eflomal" or not options.moses:
            command = [sys.executable, "-m", "tests.benchmarks.peer_aligners", peer, source, target, links]
            results[peer] = scored(measure(command, options.work / f"{peer}.log"))
            results[f"time ratio to {peer}"] = round(results[peer]["seconds"] / results["Foldwise"]["seconds"], 2)
    return results


def scale(options):
    """Ten times the corpus. Its model stays, for `cluster` to compare with."""
    compile_kernels(options)
    large = options.work / "large"
    results = {"100K": _train(options, options.work / "timed", *EUROPARL.flags())}
    print(json.dumps(results), file=sys.stderr, flush=True)
    results["1M"] = _train(options, large, "--source", *MILLION[0], "--target", *MILLION[1], "--tokenizer", "none")
    results["ratios"] = {
        name: round(results["1M"][name] / results["100K"][name], 2) for name in ("seconds", "driver GB")
    }
    results["1M, untuned, at 25"] = _decode(options, large, 25)
    return results


def streaming(options):
    """A million lines through `translate`: their first eight words, at a narrow beam, so that the search costs little."""
    text = write_lines(
        options.work / "million", (" ".join(line.split()[:8]) for path in MILLION[0] for line in lines(path))
    )
    flags = [
        "--model",
        untuned_model(options, "europarl"),
        "--input",
        text,
        "--output",
        options.work / "million.out",
        "--pop-limit",
        2,
    ]
    measured, facts = foldwise(options, "translate", *flags)
    return {
        "lines": facts["lines"],
        "seconds": measured.seconds,
        "GB": measured.peak_gb,
        "driver GB": measured.own_peak_gb,
    }


def blocks(options):
    """What a further block costs, on a corpus so small that little else does."""
    compile_kernels(options)
    flags = SUITE["multi30k-de"].flags()
    seconds = {
        count: _train(options, options.work / "cut", *flags, "--partitions", count)["seconds"] for count in (4, 25, 100)
    }
    return {
        "seconds": seconds,
        "per further block": [(seconds[b] - seconds[a]) / (b - a) for a, b in ((4, 25), (25, 100))],
    }
