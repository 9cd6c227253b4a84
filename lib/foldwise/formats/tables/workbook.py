"""Excel workbooks. Each visible sheet is a table of its own."""

import datetime
import posixpath
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from foldwise.errors import InputError
from foldwise.files.compression import open_bytes
from foldwise.formats.common import archives
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, Edit
from foldwise.formats.common.columns import records_of
from foldwise.formats.common.records import Batch, ReadingState, Record, Value, writable
from foldwise.formats.common.xmltree import parse
from foldwise.formats.tables.sheets import LONGEST_CELL, shared_strings, sheet_edits, unescaped_controls
from foldwise.progress import log
from foldwise.storage.paths import InputFile

ROWS_IN_A_SHEET = 1 << 20


def _text(value: Any) -> str:
    if isinstance(value, str):
        return unescaped_controls(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value)


def _sheets(file: InputFile, book: Any, reading: ReadingState) -> Iterator[Record]:
    refused: list[InputError] = []
    has_records = False
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            log.warning(f"passing over the hidden sheet {sheet.title!r} of {file.name}.")
            continue
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        rows = ((i, list(map(_text, row))) for i, row in enumerate(sheet.iter_rows(values_only=True), 1))
        try:
            for record in records_of(InputFile(f"{file.name}, sheet {sheet.title!r}", file.path), rows, reading):
                has_records = True
                yield record
        except InputError as error:
            refused.append(error)
    if refused and not has_records:
        raise refused[0]
    for refusal in refused:  # such as a cover sheet
        log.warning(f"passing over {refusal}")


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    import openpyxl  # slow to import

    with tempfile.TemporaryFile() as seekable:
        with open_bytes(file) as stream:
            shutil.copyfileobj(stream, seekable)
        try:
            archives.check_size(file, zipfile.ZipFile(seekable), archives.MAX_BYTES)  # a corpus is read as a stream
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
                book = openpyxl.load_workbook(seekable, read_only=True, data_only=True)
            yield from _sheets(file, book, reading)
        except InputError:
            raise
        except Exception as error:  # openpyxl has no exception of its own for a damaged file
            raise InputError(f"{file.name} is not a readable xlsx workbook ({error}). Save it again as xlsx.") from None


def write_rows(output: IO[bytes], names: Sequence[str], rows: Iterable[Sequence[Value]], widths: Sequence[int]) -> None:
    """Write a table with a header as a stream. Rows that do not fit one sheet go on in the next."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    wrapped = Alignment(wrap_text=True, vertical="top")

    def new_sheet() -> Any:
        sheet = book.create_sheet()
        sheet.freeze_panes = "A2"
        for column, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.append(names)
        return sheet

    def cell(sheet: Any, value: Value) -> Any:
        if not isinstance(value, str):
            return value
        written = WriteOnlyCell(sheet, "\n".join(map(writable, value.split("\n"))))
        written.data_type = "s"
        written.number_format = "@"  # so that editing it makes no formula either
        written.alignment = wrapped
        return written

    sheet = new_sheet()
    cut_rows = 0
    for number, row in enumerate(rows):
        if number and number % (ROWS_IN_A_SHEET - 1) == 0:
            sheet = new_sheet()
        cut_rows += any(isinstance(value, str) and len(value) > LONGEST_CELL for value in row)
        sheet.append([cell(sheet, value) for value in row])
    if cut_rows:
        log.warning(f"{cut_rows:,} rows are cut short to fit Excel's cells. TSV or CSV holds them whole.")
    with tempfile.TemporaryFile() as seekable:
        book.save(seekable)
        seekable.seek(0)
        shutil.copyfileobj(seekable, output)


def write_batch(output: IO[bytes], batch: Batch) -> None:
    from openpyxl import Workbook  # slow to import
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    sheet = book.active
    sheet.append(["line", "source", "target"])
    for cell in sheet[1]:
        cell.font = Font(bold=True)
    for row, (line, text) in enumerate(batch.sentences, 2):
        sheet.cell(row, 1, line)
        sheet.cell(row, 2, writable(text)).data_type = "s"
        for column in (2, 3):  # as text, so that neither editing a cell nor typing into one makes a formula or a date
            sheet.cell(row, column).number_format = "@"
            sheet.cell(row, column).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.freeze_panes = "A2"
    sheet.column_dimensions["B"].width = sheet.column_dimensions["C"].width = 70
    book.save(output)


def _parts(file: InputFile) -> tuple[dict[str, str], list[str]]:
    """Return the titles of the visible sheets by the names of their parts, and the shared strings."""
    with archives.opened(file) as archive:
        book, relations = (
            parse(archives.xml_part(file, archive, name)[0])
            for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        paths = {}
        strings: list[str] = []
        for relation in relations.descendants():
            path = posixpath.normpath(posixpath.join("/xl", relation.attributes.get("Target", ""))).lstrip("/")
            kind = relation.attributes.get("Type", "").rpartition("/")[2]
            if kind == "worksheet":
                paths[relation.attributes["Id"]] = path
            elif kind == "sharedStrings":
                strings = shared_strings(archives.xml_part(file, archive, path)[0])
    titles = {}
    for sheet in book.descendants():
        relation_id = next((value for name, value in sheet.attributes.items() if name.endswith(":id")), None)
        if sheet.name == "sheet" and relation_id in paths and sheet.attributes.get("state", "visible") == "visible":
            titles[paths[relation_id]] = sheet.attributes.get("name", "")
    return titles, strings


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    """Fill each sheet that has the column. The sheets' XML is edited, since openpyxl would drop charts and pictures."""
    titles, strings = _parts(task.file)
    refusals: list[InputError] = []

    def edits_of(part: str, text: str) -> Iterable[Edit]:
        file = task.file._replace(name=f"{task.file.name}, sheet {titles[part]!r}")
        try:
            return sheet_edits(task._replace(file=file), text, strings)
        except InputError as refusal:
            refusals.append(refusal)
            if len(refusals) == len(titles):
                raise refusals[0] from None
            return []

    return archives.edited_archive(task.file, titles, edits_of)
