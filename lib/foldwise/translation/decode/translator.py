"""Translating text in this process, without Spark or Java."""

import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from foldwise.arrays.flat import row
from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.errors import InputError
from foldwise.files.paths import local_path
from foldwise.text.pieces import pieces
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.nbest import END, OPTION, START
from foldwise.translation.decode.text import LONGEST_PIECE, Codec
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.model import Model
from foldwise.translation.versions.pointer import local_model

BATCH_WORDS = 8000  # a batch scores each of its distinct phrases once, so larger is faster, at a cost in memory


@dataclass(frozen=True)
class Translation:
    text: str
    score: float
    features: dict[str, list[float]]  # by the names that the model's weights have
    phrases: list[tuple[int, int, str, str]]  # in target order: source start, source end (exclusive), source, target


def _phrases(decoded: Decoded, derivation: int, codec: Codec, offset: int) -> list[tuple[int, int, str, str]]:
    first, pairs = decoded.derivations.first_step, decoded.choices.pairs
    found = []
    for step in decoded.derivations.steps[first[derivation] : first[derivation + 1]].tolist():
        source, target = (codec.show(row(side, step[OPTION])) for side in (pairs.source, pairs.target))
        found.append((offset + step[START], offset + step[END], source, target))
    return found


def translate_batch(decoder: Decoder, lines: Sequence[str], count: int, details: bool) -> list[list[Translation]]:
    """Without `details`, features and phrases are left empty. A line cut into pieces has one translation."""
    codec = Codec(decoder.model.text, decoder.model.vocabulary)
    tokens = [codec.source_tokens(line.replace("\n", " ")) for line in lines]
    cut = [pieces(codec.source_words(own), LONGEST_PIECE) for own in tokens]
    decoded = decoder.decode(codec.encode([piece for own in cut for piece in own]), count)
    features = decoder.features(decoded) if details else None
    first, results, at = decoded.derivations.first.tolist(), [], 0
    for source, own in zip(tokens, cut, strict=True):
        readings = [[d] for d in range(first[at], first[at + 1])] if len(own) == 1 else [first[at : at + len(own)]]
        starts = np.cumsum([0, *map(len, own)]).tolist()
        at += len(own)
        distinct: dict[str, Translation] = {}
        for parts in readings:
            text = codec.render([word for d in parts for word in codec.spell(row(decoded.words, d))], source)
            named, phrases = {}, []
            if features is not None:
                named = decoder.layout.named(features[parts].sum(axis=0))
                phrases = [
                    p for d, start in zip(parts, starts, strict=False) for p in _phrases(decoded, d, codec, start)
                ]
            distinct.setdefault(text, Translation(text, float(decoded.derivations.scores[parts].sum()), named, phrases))
        results.append(list(distinct.values()))
    return results


def word_batches(lines: Sequence[str], workers: int, count: int = 1) -> list[Sequence[str]]:
    """Runs of lines: small enough to bound memory, and several for each worker, so that all finish together."""
    sizes = np.cumsum([len(line) // 5 + 1 for line in lines])
    total = int(sizes[-1]) if lines else 0
    rounds = -(-total * (1 + count // 25) // (BATCH_WORDS * workers))
    limit = max(-(-total // max(rounds * workers, 1)), 200)
    ends = np.unique([0, *np.searchsorted(sizes, np.arange(limit, total, limit)) + 1, len(lines)]).tolist()
    return [lines[start:end] for start, end in itertools.pairwise(ends)]


class Translator:
    """A model, ready to translate. Threads may share one."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Translator":
        """Open a local model folder, or a store's current version. Processes on one machine share its memory."""
        if local_path(os.fspath(path)) is None:
            raise InputError(f"{path} is not on this machine. Copy the model here, or use foldwise.translate.")
        return cls(open_model(local_model(os.fspath(path)), os.fspath(path)))

    def _run(
        self, lines: Iterable[str], count: int, details: bool, pop_limit: int | None, threads: int | None
    ) -> list[list[Translation]]:
        if isinstance(lines, str):
            raise TypeError("give a list of sentences, not a single string")
        if count < 1:
            raise InputError(f"n cannot be {count}: it should be at least 1.")
        decoder = Decoder(self._model, pop_limit=pop_limit)
        batches = word_batches(list(lines), threads or usable_cores(), count)
        done = in_threads(lambda batch: translate_batch(decoder, batch, count, details), batches, threads)
        return list(itertools.chain.from_iterable(done))

    def translate(self, lines: Iterable[str], *, pop_limit: int | None = None, threads: int | None = None) -> list[str]:
        """One translation per line, in order. A blank line gives an empty one."""
        return [found[0].text for found in self._run(lines, 1, False, pop_limit, threads)]

    def nbest(
        self, lines: Iterable[str], n: int, *, pop_limit: int | None = None, threads: int | None = None
    ) -> list[list[Translation]]:
        """Up to `n` distinct translations per line, best first."""
        return self._run(lines, n, True, pop_limit, threads)
