"""JSON Lines: an object per line, whose sides may be nested under `translation`."""

import functools
import json
import re
from collections.abc import Iterator
from typing import Any

from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, fixed
from foldwise.formats.common.columns import named_columns
from foldwise.formats.common.records import ORIGIN_SUFFIX, UNREVIEWED, ReadingState, Record, is_origin, origin_columns
from foldwise.formats.tables.cells import lines_with_ends, new_columns, new_values, no_column, output_encoding
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment

_JSON = json.JSONDecoder(strict=False, parse_int=float)  # numbers are never written back, and `int` limits their digits
SURROGATE = re.compile(r"[\ud800-\udfff]")


def _fields(file: InputFile, position: int, line: str) -> dict[str, Any]:
    try:
        value = json.loads(line, strict=False, parse_int=str, parse_float=str, parse_constant=lambda _: None)
    except (json.JSONDecodeError, RecursionError) as error:
        cause = getattr(error, "msg", "it is nested too deeply")
        raise InputError(
            f"{file.name}, line {position:,}: this is not a JSON value ({cause}). Write one object per line."
        ) from None
    if isinstance(value, list) and not any(isinstance(item, dict | list) for item in value):
        return {f"item {i}": item for i, item in enumerate(value, 1)}
    if not isinstance(value, dict):
        raise InputError(f"{file.name}, line {position:,}: this is not a JSON object. Write one object per line.")
    return value["translation"] if isinstance(value.get("translation"), dict) else value


def _is_unreviewed(fields: dict[str, Any], keys: list[str]) -> bool:
    """Return whether a record has `translate`'s mark. Each is judged alone, since only filled records get one."""
    if not any(name.endswith(ORIGIN_SUFFIX) for name in fields):
        return False
    names = list(fields)
    sides = [names.index(key) for key in keys if key in fields]
    return any(is_origin(fields[names[column]]) for column in origin_columns(names, sides))


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    keys: list[str] = []
    refusal = None
    for position, line in enumerate(lines_of([file], reading.settings.encoding_of("source")), 1):
        fields = _fields(file, position, line) if line.strip() else {}
        if fields and not keys:
            names = list(fields)
            try:
                keys = [names[i] for i in named_columns(file, position, names, reading)]
            except InputError as error:  # the first records may just lack a side
                refusal = refusal or error
                if position > 1000:
                    raise refusal from None
        sides = [fields.get(key) for key in keys] or [None, None]
        if any(isinstance(side, dict | list | bool) for side in sides):
            yield Record(position, "", "", "not text")
        elif any(SURROGATE.search(side) for side in sides if side):
            yield Record(position, "", "", "broken Unicode escape")
        elif _is_unreviewed(fields, keys):
            yield Record(position, "", "", UNREVIEWED)
        else:
            yield Record(position, sides[0] or "", sides[1] or "")
    if refusal and not keys:
        raise refusal


def _value_spans(line: str) -> dict[str, tuple[int, int]]:
    """Return where each field of a valid object has its value. Of fields with one name, the last counts."""
    spans = {}
    position = _after_separators(line, line.index("{") + 1)
    while line[position] != "}":
        name, name_end = _JSON.raw_decode(line, position)
        start = _after_separators(line, name_end)
        _, end = _JSON.raw_decode(line, start)
        spans[name] = (start, end)
        position = _after_separators(line, end)
    return spans


def _after_separators(line: str, position: int) -> int:
    while line[position] in " \t\r\n:,":
        position += 1
    return position


def _with_fields(line: str, record: dict[str, Any], fields: dict[str, Any]) -> str:
    """Return a line with these fields: one that exists is set in place, others are added. The rest keeps its bytes."""
    for name, value in fields.items():
        written = json.dumps(value, ensure_ascii=False)
        if name in record:
            start, end = _value_spans(line)[name]
        else:
            start = end = len(line[: line.rindex("}")].rstrip())
            written = f", {json.dumps(name, ensure_ascii=False)}: {written}"
        line = line[:start] + written + line[end:]
    return line


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    mark, encoding = output_encoding(task)
    names = new_columns(task)
    seen: dict[str, None] = {}  # the fields' names in order, for an error message
    yield fixed(mark)

    def write(line: str, record: dict[str, Any], segments: list[Segment]) -> bytes:
        if segments:
            fields = dict(zip(names, new_values(segments[0]), strict=True))
            line = _with_fields(line, record, fields)
        return line.encode(encoding, "backslashreplace")

    for number, line in enumerate(lines_with_ends(task), 1):
        try:
            record = _JSON.decode(line) if line.strip() else {}
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(
                f"{task.file.name}, line {number:,}: this is not a JSON object. Write one object per line."
            )
        if len(seen) < 1000 or task.settings.column in record:
            seen |= dict.fromkeys(record)
        text = record.get(task.settings.column)
        wanted = isinstance(text, str) and text.strip() and record.get(names[0]) in (None, "")
        yield DocumentChunk([str(text)] if wanted else [], functools.partial(write, line, record))
    if seen and (task.settings.column not in seen or task.settings.column == names[0]):
        raise no_column(task, [*seen])
