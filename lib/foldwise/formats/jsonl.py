"""JSON Lines: an object per line, whose sides may be nested under `translation`."""

import json
import re
from collections.abc import Iterator
from typing import Any

from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.formats.columns import named_columns
from foldwise.formats.records import ORIGIN_SUFFIX, UNREVIEWED, ReadingState, Record, is_origin, origin_columns
from foldwise.storage.paths import InputFile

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
