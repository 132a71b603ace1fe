"""The cells of a CSV or TSV file, whatever its encoding and delimiter."""

import codecs
import csv
import io
import re
from itertools import islice

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import Cell, CellGrid, clean, needs_cleaning
from gridrisk.inputs.tables.numerals import parse_numeral
from gridrisk.inputs.tables.options import ReadOptions

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_SAMPLE_LINES = 60


def read_text_grid(label: str, content: bytes, options: ReadOptions) -> CellGrid:
    """Decode a text file and split it into cells."""
    text, notes = _decode(label, content, options)
    text = text.rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if content.startswith(_COMPRESSED) or ("\0" in text and re.search("[\1-\7]", text)):
        raise InputError(f"{label} is no table. Give a CSV, Excel or Parquet file, not compressed.")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{label}, row {row} has a NUL character, so may be damaged. Remove it, or export anew."
        )
    # Headers may stand in angle brackets, as in <TICKER>,<DATE>.
    if re.match(r'\s*((?!<\w+>[,;\t]+ ?<)<[?!a-zA-Z][^\n]*>|\{\s*"|\[\s*[\[{])', text):
        raise InputError(
            f"{label} holds HTML, XML or JSON, not a table. Save it as CSV or as an Excel workbook."
        )
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    if options.delimiter:
        delimiter = _DELIMITERS[options.delimiter]
    else:
        delimiter = declared[1] if declared else _detect_delimiter(text)
    rows, numbers = _split(label, text, delimiter)
    return CellGrid(label, rows, numbers, notes, point_may_group=delimiter != ",")


def _decode(label: str, content: bytes, options: ReadOptions) -> tuple[str, tuple[str, ...]]:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), options.encoding)
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if encoding is None and abs(even - odd) > len(content[:200]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), ()
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        if encoding is not None or _mostly_utf8(content):
            raise InputError(
                f"{label}, row {row}: this is not {encoding or 'UTF-8'} text. Save the file as UTF-8, "
                f"or name its encoding, as in {options.hint('encoding', 'cp1252')}."
            ) from None
    # Digits are the same in every code page, so a wrong one can only misspell names.
    note = (
        f"{label} is not UTF-8 (row {row}) and was read as Windows-1252. "
        f"If its names look wrong, name its code page, as in {options.hint('encoding', 'cp1250')}."
    )
    try:
        return content.decode("cp1252"), (note,)
    except UnicodeDecodeError:
        return content.decode("latin-1"), (note,)


def _mostly_utf8(content: bytes) -> bool:
    """Whether the file mixes encodings, so that one name could be read in two spellings."""
    text = content.decode("utf-8", "replace")
    return len(re.findall("[^\0-\x7f\ufffd]", text)) >= text.count("\ufffd")


def _detect_delimiter(text: str) -> str:
    """Of the delimiters that split most lines, that which leaves most numbers and fewest other ones."""
    lines = [line.rstrip("\n") for line in islice(filter(str.strip, io.StringIO(text)), _SAMPLE_LINES)]
    scores = {}
    for delimiter in "\t;|,":
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        split = sum(len(row) > 1 for row in rows)
        if split >= min(2, len(rows)):
            cells = (cell.strip() for row in rows for cell in row[:50])
            scores[delimiter] = split + sum(
                1 if parse_numeral(cell) else -len(re.findall("[\t;|,]", cell)) for cell in cells
            )
    widths = {len(line.split()) for line in lines}
    if not scores and len(widths) == 1 and widths != {1}:
        return " "
    return max(scores, key=scores.__getitem__, default=",")


def _split(label: str, text: str, delimiter: str) -> tuple[list[list[Cell]], list[int]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    tidy = clean if needs_cleaning(text) else str.strip
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[Cell]] = []
    numbers = []
    start = 1
    try:
        for fields in reader:
            # An unclosed quote would swallow the rows after it into one cell.
            if reader.line_num > start and _holds_rows(fields, delimiter, len(rows[-1]) if rows else 2):
                raise csv.Error
            row: list[Cell] = list(map(tidy, fields))
            if any(row):
                rows.append(row)
                numbers.append(start)
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{label}, row {start}: a quote (") opens in this row and does not close. Close or remove it.'
        ) from None
    return rows, numbers


def _holds_rows(fields: list[str], delimiter: str, width: int) -> bool:
    return any("\n" in field and field.count(delimiter) >= max(width - 1, 1) for field in fields)
