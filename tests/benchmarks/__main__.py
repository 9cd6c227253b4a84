"""Measure Foldwise on the corpora under FOLDWISE_DATA, beside its peers. Each part prints one JSON object."""

import argparse
import json
from pathlib import Path

from tests.benchmarks import (
    buckets,
    cluster,
    confidence,
    corrections,
    dictionary,
    documents,
    formats,
    increments,
    languages,
    meaning,
    noise,
    pairing,
    parsing,
    quality,
    release,
    rules,
    selection,
    selftraining,
    serving,
    speed,
)
from tests.benchmarks.corpora import SUITE
from tests.benchmarks.measure import DATA

PARTS = {
    "speed": speed.speed,
    "release": release.against_release,
    "increments": increments.increments,
    "large-increment": increments.large_increment,
    "alignment": speed.alignment,
    "languages": languages.languages,
    "documents": documents.documents,
    "apps": formats.apps,
    "growth": formats.growth,
    "pairing": pairing.pairing,
    "noise": noise.noise,
    "dictionary": dictionary.dictionary,
    "meaning": meaning.meaning,
    "memory": documents.memory,
    "learning": serving.learning,
    "thot": serving.thot,
    "latency": serving.latency,
    "confidence": confidence.confidence,
    "corrections": corrections.corrections,
    "crowding": serving.crowding,
    "soak": serving.soak,
    "quality": quality.quality,
    "features": quality.features,
    "estimators": quality.estimators,
    "raw": quality.raw,
    "filter": selection.filtering,
    "active": selection.active,
    "domain": selection.new_domain,
    "strategies": selection.strategies,
    "protocols": selection.protocols,
    "selftrain": selftraining.self_training,
    "cotrain": selftraining.co_training,
    "parsing": parsing.parsing,
    "labelling": parsing.labelling,
    "chunking": parsing.chunking,
    "senses": rules.senses,
    "rounds": rules.rounds,
    "streaming": speed.streaming,
    "blocks": speed.blocks,
    "scale": speed.scale,
    "cluster": cluster.cluster,
    "buckets": buckets.buckets,
}
parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (default: speed and alignment)")
parser.add_argument("--moses", type=Path, help="the folder of an existing Moses build")
parser.add_argument("--release", type=Path, help="for `release`: a folder that holds an earlier release's package")
parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="where models and logs go")
parser.add_argument(
    "--corpora", nargs="+", choices=SUITE, help="those that `languages` and `features` run (default: all)"
)
parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2], help="the seeds of `languages`")
parser.add_argument("--model", type=Path, help="the model that `meaning` and `buckets` use (default: it trains one)")
parser.add_argument("--language", choices=meaning.NEGATIONS, default="de", help="that model's target language")
parser.add_argument("--memory", type=Path, help="the memory that it was trained on (default: the German one)")
parser.add_argument("--catalogs", nargs="+", type=Path, help="translated catalogs to try it on (default: the German)")
options = parser.parse_args()
if options.language != "de" and not (options.model and options.memory and options.catalogs):
    parser.error(f"--language {options.language} needs --model, --memory and --catalogs")
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {', '.join(unknown)}")
if not (DATA / "data").is_dir():
    parser.error(f"{DATA}/data does not exist: set FOLDWISE_DATA")
if not options.moses:
    print("No Moses build was given (MOSES=DIR): comparing with the peers on PyPI instead, which are eflomal and")
    print("sil-thot for alignment and kenlm for perplexity. `pip install '.[peers]'` installs them.")
options.work = options.work.resolve()
options.work.mkdir(parents=True, exist_ok=True)
for part in options.parts or ["speed", "alignment"]:
    print(json.dumps({part: PARTS[part](options)}, indent=1), flush=True)
