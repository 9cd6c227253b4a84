"""Translating on Spark: each task decodes batches of lines with its machine's one mapped copy of the model."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from foldwise.cluster.batches import Numbered, numbered_batches, rounds_of
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.cluster.shipping import Shipped, ship_folder
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.memory.aids import open_aids
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.manifest import DATA
from foldwise.translation.segments.engine import Engine
from foldwise.translation.segments.output import Request, Written, write_batch

LINES_PER_BLOCK = 20_000
LineBlocks = Blocks[Numbered[str]]


@functools.lru_cache(maxsize=4)
def _engine(model: Shipped, aids: Shipped | None) -> Engine:
    """Open the model, once per Python worker. The driver has already verified the files."""
    return Engine(open_model(model.folder(), verify=False), open_aids(aids.folder() if aids else None))


class ShippedModel(NamedTuple):
    model: Shipped
    aids: Shipped | None

    def engine(self) -> Engine:
        return _engine(self.model, self.aids)

    def decoder(self, pop_limit: int | None) -> Decoder:
        return Decoder(self.engine().model, pop_limit=pop_limit)


def ship(run: Run, folder: Path, outlive_run: bool = False, aids: Path | None = None) -> ShippedModel:
    shipped = ship_folder(run, folder, outlive_run, without=[DATA])
    return ShippedModel(shipped, ship_folder(run, aids, outlive_run) if aids else None)


def line_blocks(run: Run, batches: Iterable[Sequence[str]]) -> LineBlocks:
    return numbered_batches(run, batches, lambda lines: rounds_of(run, LINES_PER_BLOCK, lines))


def translate_blocks(blocks: LineBlocks, model: ShippedModel, request: Request) -> Iterator[Written]:
    def translate(chunks: list[tuple[int, Sequence[str]]]) -> list[Written]:
        return [write_batch(model.engine(), request, first_line, texts) for first_line, texts in chunks]

    for written in blocks.map(translate).stream():
        yield from written
