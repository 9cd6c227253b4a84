"""Filling a column in the XML of one sheet of a workbook."""

import functools
import re
from typing import NamedTuple

from foldwise.formats.common.chunks import DocumentTask, Edit, refuse, replacement
from foldwise.formats.common.columns import LOOK_AT
from foldwise.formats.common.inline import escaped
from foldwise.formats.common.records import Value
from foldwise.formats.common.xmltree import Element, units_in
from foldwise.formats.tables import cells as table
from foldwise.text.segments import Segment

LONGEST_CELL = 32_767  # characters, in Excel
_ESCAPE = re.compile(r"_x00([01][0-9A-Fa-f]|5[Ff])_")  # how Excel writes a control character


def unescaped_controls(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)


def _string(holder: Element) -> str:
    """Return the text of a string, without its reading aids."""
    runs = [holder, *holder.children("r")]
    return unescaped_controls("".join(text.text() for run in runs for text in run.children("t")))


def shared_strings(text: str) -> list[str]:
    return [_string(item) for item in units_in(text, {"si"}) if item.name == "si"]


class _Cell(NamedTuple):
    element: Element
    text: str  # empty unless it holds text
    is_filled: bool


def _cell(element: Element, strings: list[str]) -> _Cell:
    value = element.child("v")
    text = value.text() if value else ""
    kind = element.attributes.get("t")
    if inline := element.child("is"):
        text = _string(inline)
    elif kind == "s":
        text = strings[int(text)] if text.isdecimal() and int(text) < len(strings) else ""
    is_text = kind in ("s", "str", "inlineStr")
    return _Cell(element, text if is_text else "", bool(text.strip() or element.child("f")))


class _Row(NamedTuple):
    element: Element
    number: int
    cells: dict[int, _Cell]  # by column, from 0

    def texts(self) -> list[str]:
        last = max((column for column, cell in self.cells.items() if cell.is_filled), default=-1)
        return [self.cells[column].text if column in self.cells else "" for column in range(last + 1)]


def _row(element: Element, previous_number: int, strings: list[str]) -> _Row:
    from openpyxl.utils import column_index_from_string  # slow to import, and other formats do without

    cells = {}
    column = -1
    for cell in element.children("c"):
        letters = re.match("[A-Z]{1,3}", cell.attributes.get("r", ""))
        column = column_index_from_string(letters[0]) - 1 if letters else column + 1
        cells[column] = _cell(cell, strings)
    number = element.attributes.get("r", "")
    return _Row(element, int(number) if number.isdecimal() else previous_number + 1, cells)


def _new_cell(row: _Row, column: int, value: Value, like: int) -> str:
    """Return a cell with the style that it had, or else with that of the column `like`. Text is never a formula."""
    from openpyxl.utils import get_column_letter

    prefix = row.element.tag.removesuffix("row")
    model = row.cells.get(column) or (row.cells.get(like) if isinstance(value, str) else None)
    style = model.element.attributes.get("s", "") if model else ""
    style_attribute = f' s="{style}"' if style.isdecimal() else ""
    start = f'<{prefix}c r="{get_column_letter(column + 1)}{row.number}"{style_attribute}'
    if value in (None, ""):
        return f"{start}/>"
    if not isinstance(value, str):
        return f"{start}><{prefix}v>{value}</{prefix}v></{prefix}c>"
    text = escaped(re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", value))
    return (
        f'{start} t="inlineStr"><{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is></{prefix}c>'
    )


def _with_values(text: str, row: _Row, values: dict[int, Value], like: int) -> str:
    cells = {column: text[cell.element.start : cell.element.end] for column, cell in row.cells.items()}
    cells |= {column: _new_cell(row, column, value, like) for column, value in values.items()}
    start_tag = re.sub(r""" spans=["'][^"']*["']""", "", text[row.element.start : row.element.inside])
    rest = text[max(cell.element.end for cell in row.cells.values()) : row.element.end]
    return start_tag + "".join(cells[column] for column in sorted(cells)) + rest


def sheet_edits(task: DocumentTask, text: str, strings: list[str]) -> list[Edit]:
    rows: list[_Row] = []
    edits = []
    for element in units_in(text, {"row"}):
        if element.name == "row":
            rows.append(_row(element, rows[-1].number if rows else 0, strings))
        elif element.name == "dimension" and text[element.start : element.inside].endswith("/>"):
            edits.append(replacement(element.start, element.end, ""))  # it is optional, and would be wrong
    if not rows:
        raise table.no_column(task, [])
    header = table.header_among(task, [row.texts() for row in rows[:LOOK_AT]])
    names = rows[header].texts()
    source = table.column_of(task, names, rows[header].number)
    names += [""] * (max(len(row.texts()) for row in rows[header:]) - len(names))  # columns that have no name
    new_names = table.new_columns(task, names)
    added = dict(enumerate((name for name in new_names if name not in names), len(names)))
    output_columns = [[*names, *added.values()].index(name) for name in new_names]
    new_header = _with_values(text, rows[header], dict(added), source)
    edits.append(replacement(rows[header].element.start, rows[header].element.end, new_header))

    def write(row: _Row, segments: list[Segment]) -> str:
        if len(segments[0].text) > LONGEST_CELL:
            refuse(segments)
        return _with_values(text, row, dict(zip(output_columns, table.new_values(segments[0]), strict=True)), source)

    for row in rows[header + 1 :]:
        wanted, output = row.cells.get(source), row.cells.get(output_columns[0])
        if wanted and wanted.text.strip() and not (output and output.is_filled):
            edits.append(Edit(row.element.start, row.element.end, [wanted.text], functools.partial(write, row)))
    return edits
