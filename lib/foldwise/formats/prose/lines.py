"""Plain text, which is translated line for line."""

import re
from collections.abc import Iterator

from foldwise.files.lines import line_batches
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask
from foldwise.text.segments import Segment

_LINE_BREAK = re.compile(r"\r?\n|\r$")


def _written(segments: list[Segment]) -> bytes:
    return "".join(_LINE_BREAK.sub(" ", segment.text) + "\n" for segment in segments).encode()


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    return (DocumentChunk(batch, _written) for batch in line_batches(task.file, task.settings.encoding_of("source")))
