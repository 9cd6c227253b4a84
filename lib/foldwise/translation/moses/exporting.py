"""A Foldwise model as a folder that moses2 runs."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from foldwise.corpus.spelling import moses_spellings
from foldwise.files import compression
from foldwise.files.markers import AnyPath, Marker
from foldwise.text.subwords import shown
from foldwise.translation.lm.arpa import write_arpa
from foldwise.translation.model.model import SHARD_BYTES, Model, SearchRules, Weights
from foldwise.translation.moses.ini import ESCAPED_MARK, PENALTIES, TABLE
from foldwise.translation.moses.tables import write_phrases, write_reordering
from foldwise.translation.phrases.merging import union
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS, PhraseTable, in_key_order

NOTES_FILE = "foldwise-export.txt"
# Per reordering feature: its type in moses.ini, its file, and its columns of our table.
REORDERING = {
    "LexicalReordering0": ("wbe-msd-bidirectional-fe-allff", "reordering-table.gz", slice(0, BLOCK_PREVIOUS)),
    "LexicalReordering1": (
        "hier-mslr-bidirectional-fe-allff",
        "reordering-table.hier.gz",
        slice(BLOCK_PREVIOUS, ORIENTATIONS),
    ),
}
NOTES = """Run this model from its folder:  moses2 -f moses.ini < input > output

Moses reads tokens, so give it text as `foldwise prepare` tokenises it, in the case that the phrase table has.
Words are escaped as Moses requires: | [ ] < > are &#124; &#91; &#93; &lt; &gt;.
Moses does not hold numbers, URLs and placeholders unchanged, as Foldwise's decoder does.
"""


def _written_files(notes: str, folder: AnyPath) -> list[str] | None:
    if not notes.startswith("Run this model from its folder"):
        return None
    ini = folder / "moses.ini"
    settings = ini.read_bytes().decode(errors="replace") if ini.is_file() else ""
    language_models = re.findall(r"path=(lm\d+\.arpa\.gz)", settings)
    reordering_tables = [file for _, file, _ in REORDERING.values()]
    return ["moses.ini", "phrase-table.gz", "lm.arpa.gz", *language_models, *reordering_tables]


EXPORT_MARKER = Marker(NOTES_FILE, _written_files)


def beyond_moses(model: Model) -> list[str]:
    """Name the model's features that Moses cannot run."""
    streams = [f"the language model of {lm.stream}" for lm in model.language_models if lm.stream != "words"]
    text_steps = {
        "the joining of characters into units": model.text.units,
        "compound splitting": model.text.compounds,
        "the cutting and joining of its subwords (--subwords 0 avoids them)": model.text.subword_sides,
    }
    return (
        streams
        + [feature.function.description for feature in model.features]
        + [name for name, is_used in text_steps.items() if is_used]
    )


def _shards(model: Model) -> Iterator[PhraseTable]:
    """Yield the union of the model's tables, one range of keys at a time."""
    count = sum(table.unpacked_size for table in model.tables) // SHARD_BYTES + 1
    features = [table.features for table in model.tables]
    for number in range(count):
        yield in_key_order(union([table.shard(number, count) for table in model.tables], features))


def _ini(model: Model, features: list[str], weights: Weights) -> str:
    sections: dict[str, list[Any]] = {
        "input-factors": [0],
        "mapping": ["0 T 0"],
        "distortion-limit": [model.search.distortion_limit],
        "max-phrase-length": [max(20, *(table.longest for table in model.tables))],
        "search-algorithm": [1],
        "cube-pruning-pop-limit": [max(model.search.pop_limit, SearchRules.pop_limit)],
        "feature": features,
        "weight": [f"{name}= {' '.join(map(repr, values))}" for name, values in weights.items()],
    }
    body = ""
    for name, lines in sections.items():
        body += f"\n[{name}]\n"
        body += "".join(f"{line}\n" for line in lines)
    return f"{ESCAPED_MARK} the characters that Moses reserves. Paths are relative to this folder.\n{body}"


def export_moses(model: Model, weights: Weights, folder: Path) -> int:
    """Write the model for Moses, without whatever is `beyond_moses`. Returns the number of phrase pairs."""
    spellings = moses_spellings([shown(word) for word in model.vocabulary.words])
    scores = [value for number in range(len(model.tables)) for value in weights[f"TranslationModel{number}"]]
    exported = {f"{kind}0": weights[f"{kind}0"] for kind in PENALTIES} | {"TranslationModel0": scores}
    factors = "input-factor=0 output-factor=0"
    limit = f"table-limit={model.search.table_limit}"
    features = [
        *PENALTIES,
        f"{TABLE} name=TranslationModel0 num-features={len(scores)} path=phrase-table.gz {limit} {factors}",
    ]
    pairs = 0
    with contextlib.ExitStack() as stack:
        phrases = stack.enter_context(compression.create(folder / "phrase-table.gz", "phrase-table.gz"))
        reordering = []
        for name, (kind, file, columns) in REORDERING.items():
            if name in weights:
                exported[name] = weights[name]
                features.append(
                    f"LexicalReordering name={name} num-features={len(weights[name])} type={kind} {factors} path={file}"
                )
                output = stack.enter_context(compression.create(folder / file, file))
                reordering.append((output, columns))
        for shard in _shards(model):
            pairs += len(shard.keys)
            write_phrases(phrases, shard, spellings)
            for output, columns in reordering:
                write_reordering(output, shard, columns, spellings)
    for number, lm in enumerate(model.language_models):
        if lm.stream == "words":
            file = f"lm{number or ''}.arpa.gz"
            with compression.create(folder / file, file) as output:
                write_arpa(lm.ngrams, spellings, output)
            exported[f"LM{number}"] = weights[f"LM{number}"]
            features.append(f"KENLM name=LM{number} factor=0 path={file} order={lm.ngrams.order}")
    (folder / "moses.ini").write_text(_ini(model, features, exported))
    (folder / NOTES_FILE).write_text(NOTES + "".join(f"Left out: {name}.\n" for name in beyond_moses(model)))
    return pairs
