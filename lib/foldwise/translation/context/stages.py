"""Training the context models on Spark, in two tasks, on a sample of bounded size."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, join, narrow
from foldwise.arrays.npy import halved
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.translation.context.jumps import learn_jumps
from foldwise.translation.context.learning import learn_network
from foldwise.translation.context.letters import Letters, learn_letters

EFFORT = 6_000_000  # target words that the network is shown, in all its passes
SMALL = 600_000  # target words. With fewer, a larger network or more passes cost much and gain little.
JUMP_PASSES = 2
LETTER_SAMPLE = 700_000  # target words. A corpus of more than twice as many does without that model.
BEGINNING, ENDING = 4, 3  # words are alike if they share so many letters there


def _likeness(words: list[str], classes: Array) -> Array:
    """[side, word, respect]: its class, and a number for its beginning and for its ending."""
    lower = pc.utf8_lower(pa.array(words, pa.large_string()))
    ends = pc.utf8_slice_codeunits(lower, 0, BEGINNING), pc.utf8_slice_codeunits(lower, -ENDING)
    numbers = [own.dictionary_encode().indices.to_numpy() for own in ends]
    return np.stack([np.column_stack([own, *numbers]) for own in classes]).astype(np.int32)


def _small(letters: Letters) -> Letters:
    return letters._replace(words=narrow(letters.words), ratios=halved(letters.ratios))


def learn_context(
    bitext: Blocks[Bitext], words: list[str], classes: Array, wanted: Sequence[str], seed: int
) -> Blocks[dict[str, Any]]:
    """Some of "network", "jumps" and "letters", as stored. The network takes longest, so it has its own task."""
    size = sum(bitext.map(lambda block: len(block.target.items)).collect())
    units, passes = (128, 4) if size < SMALL else (256, min(max(EFFORT // size, 1), 6))
    shared = bitext.context.broadcast((zlib.compress("\n".join(words).encode(), 1), narrow(classes)))
    wanted = [name for name in wanted if name != "letters" or size <= 2 * LETTER_SAMPLE]

    def sample(block: Bitext) -> list[Bitext]:
        return [sample_of(block, EFFORT / size, seed + 2)] * 2

    def learn(got: list[Bitext], task: int) -> dict[str, Any]:
        pairs, classes = join(got), shared.value[1].astype(np.int32)
        words = zlib.decompress(shared.value[0]).decode().split("\n")
        learners: dict[str, Callable[[], Any]] = {
            "network": lambda: learn_network(pairs, _likeness(words, classes), units, passes, seed),
            "jumps": lambda: halved(learn_jumps(pairs, classes[0], min(passes, JUMP_PASSES), seed)),
            "letters": lambda: _small(learn_letters(sample_of(pairs, LETTER_SAMPLE / size, seed + 2), words)),
        }
        return {name: learners[name]() for name in wanted if (name != "network") == task}

    samples = bitext.shuffle(sample, 2)
    return samples.map(learn, samples.numbers())
