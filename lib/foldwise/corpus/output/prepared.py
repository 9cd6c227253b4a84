"""The folder that `prepare` writes: Parquet parts, and side files whose leading underscore hides them from Spark."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from foldwise.corpus.bitext import folds_of
from foldwise.corpus.cleaning import TextBlock, input_lines
from foldwise.corpus.vocabulary import RESERVED, Vocabulary
from foldwise.formats.tables.parquet import PREPARED_KEY, PREPARED_VERSION

FORMAT = "foldwise-corpus"
MANIFEST = "_manifest.json"


def parquet_part(block: TextBlock, description: dict[str, Any], folds: int, seed: int) -> bytes:
    pairs = block.pairs
    written = block.written.take(pc.index_in(pairs["line"], block.written["line"].combine_chunks()))
    table = pa.table(
        {
            "line": input_lines(pairs),
            **{name: pairs[name].cast(pa.string()) for name in ("source", "target", "raw_target")},
            "fold": pa.array(folds_of(pairs["line"].to_numpy(), folds, seed), pa.int32()),
            "score": pairs["score"] if "score" in pairs.column_names else pa.nulls(len(pairs), pa.float64()),
            **{f"written_{side}": written[side].cast(pa.string()) for side in ("source", "target")},
        },
        metadata={PREPARED_KEY: json.dumps({"format": FORMAT, "format_version": PREPARED_VERSION, **description})},
    )
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return sink.getvalue().to_pybytes()


def write_vocabulary(path: Path, vocabulary: Vocabulary) -> None:
    columns = {"word": vocabulary.words, "source": vocabulary.source_counts, "target": vocabulary.target_counts}
    pq.write_table(pa.table(columns).slice(RESERVED), path)
