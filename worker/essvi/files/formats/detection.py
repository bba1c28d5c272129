"""Telling formats apart by their content, whatever a file is called."""

import re

from essvi.errors import InputError
from essvi.files.columns.roles import Names
from essvi.files.formats.dbn import is_dbn, read_dbn
from essvi.files.formats.delimited import read_delimited
from essvi.files.formats.nested import read_json
from essvi.files.formats.source import DOCUMENT_LIMIT, TABLE_LIMIT, Source
from essvi.files.formats.table import Table
from essvi.files.formats.workbooks import read_parquet, read_workbook
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.text import quoted

PARQUET = b"PAR1"

_EVENT_TYPE = re.compile(
    r'"type"\s*:\s*"(quote|trade|spot|forward|heartbeat|dividend|announcement|rates)"', re.IGNORECASE
)
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"\]]|$))')
_REMARK = re.compile(r"(?m)^(//|```).*")
GUESSED_ENCODING = "the file is not UTF-8; read as Windows-1252 (--encoding)"
_ENOUGH = 1 << 21  # passes the longest record
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF document, not a table",
    b"<": "HTML or XML, not a table; if it was downloaded, the site may have sent an error page",
}


def holds_events(source: Source) -> bool:
    """True for JSON events. On a live pipe it waits for no more than the first of them."""
    while not is_dbn(source):
        head = source.head_text()
        if _EVENT_TYPE.search(head) and ('"ts"' in head or '"underlying"' in head):
            return True
        if len(source.head) > _ENOUGH or (len(head) > 50_000 and "{" not in head) or not source.look():
            break
    return False


def read_table(source: Source, names: Names, notes: Notes, options: ChainOptions) -> Table:
    while len(source.head) < 4096 and source.look():
        pass
    if source.is_workbook or source.head.startswith(b"PK\x03\x04"):
        source.limit(DOCUMENT_LIMIT)
        notes.unit = "row"
        table, sheets = read_workbook(source, names, options.sheet)
        if len(sheets) > 1:
            notes.assume(f"{len(sheets)} sheets hold chains; read {quoted(sheets[0])} (--sheet)")
        return table
    source.limit(TABLE_LIMIT)
    if is_dbn(source):
        return read_dbn(source, names, notes, options.companions)
    if source.head.startswith(PARQUET):
        notes.unit = "row"
        return read_parquet(source, names)
    head = source.head_text()
    for mark, kind in _FOREIGN.items():
        if source.head.lstrip().startswith(mark) and not (mark == b"<" and ">," in head[:40]):
            raise InputError(f"this is {kind}")
    if len(re.findall(r"[\0-\x08]", head[:2000])) > 20:
        raise InputError("this is binary data, not CSV, JSON, Parquet, xlsx or DBN")
    if "\ufffd" in head[:-3] and source.encoding == "utf-8":
        notes.guessed_encoding = True
        notes.assume(GUESSED_ENCODING)
    if _JSON.match(_REMARK.sub("", head[:4096])):
        source.limit(DOCUMENT_LIMIT)
        return read_json(_REMARK.sub("", source.text().read()), names, notes)
    return read_delimited(source, names, notes, options.decimal)
