"""Text as people save it: any encoding, or a workbook, which is turned into tab-separated lines."""

import codecs
import io
import re
import warnings
import zipfile
from typing import Any

from dispdask.errors import InputError
from dispdask.io.limits import MAX_SHEET_CELLS, MAX_WHOLE_BYTES
from dispdask.io.record import NotARecord

ZIP_MAGIC = b"PK\x03\x04"
OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
# In the order in which they are tried. Only file names depend on the choice: numbers are ASCII in all.
LEGACY_PAGES = ["cp1252", "cp1250", "cp1251", "cp850", "cp852", "mac_roman", "cp1253", "cp1254", "cp1257"]
LEGACY_PAGES += ["cp866", "cp932", "gb18030", "cp949", "cp950"]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))
# A sheet's XML is at most some 30 times its zipped size; parsing a bomb would take minutes.
_LARGEST_RATIO = 100


def is_text(head: bytes) -> bool:
    return not _CONTROL.search(
        head.decode(_marked_encoding(head) or "latin-1", "ignore").rstrip("\0")
    ) and any(head)


def is_legacy(data: bytes) -> bool:
    """Whether the text's code page can only be guessed."""
    if data.startswith(ZIP_MAGIC) or _marked_encoding(data):
        return False
    try:
        data.decode()
    except UnicodeDecodeError:
        return True
    return False


def sheets_of(data: bytes, encoding: str | None) -> list[list[str]]:
    """The lines of a text file, or of each sheet of a workbook."""
    if data.startswith(ZIP_MAGIC):
        return _workbook(data)
    if data.startswith(OLD_OFFICE_MAGIC):
        raise NotARecord("an old Office file (save it as xlsx or CSV)")
    page = _marked_encoding(data) or encoding or (LEGACY_PAGES[0] if is_legacy(data) else "utf-8")
    text = data.decode(page, "replace").translate(_INVISIBLE)
    return [text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")]


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[0:512:2], data[1:512:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if low and 0 not in low and high.count(0) > 0.7 * len(high):
            return name
    return None


def _workbook(data: bytes) -> list[list[str]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise NotARecord("an archive or a document (name it as a .zip to read the records in it)")
            expanded = sum(member.file_size for member in archive.infolist())
        if expanded > min(MAX_WHOLE_BYTES, max(2**22, _LARGEST_RATIO * len(data))):
            raise InputError(f"this workbook expands to {expanded >> 20} MiB, over the limit; save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_lines(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl share no base class
        if b"xl/" not in data:
            raise NotARecord("a damaged archive or document") from None
        raise InputError(f"the workbook is truncated or damaged ({type(error).__name__})") from None


def _lines(sheet: Any) -> list[str]:
    lines, cells = [], 0
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        cells += max(len(row), 20)
        if cells > MAX_SHEET_CELLS:
            raise InputError(f"a sheet is over the limit of {MAX_SHEET_CELLS:,} cells; save it as CSV")
        lines.append("\t".join(map(_cell, row)))
    # A sheet does not store the empty cells that end a row.
    width = max((line.count("\t") for line in lines), default=0)
    if width * len(lines) > MAX_SHEET_CELLS:
        raise InputError(f"a sheet is over the limit of {MAX_SHEET_CELLS:,} cells; save it as CSV")
    return [line + "\t" * (width - line.count("\t")) for line in lines]


def _cell(value: object) -> str:
    if isinstance(value, float):
        # The exponent keeps 1.234 from looking like a thousand and more.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    text = "" if value is None else re.sub("[\t\r\n]", " ", str(value))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
