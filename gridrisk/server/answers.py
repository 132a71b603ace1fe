"""Tables, documents and errors as HTTP responses."""

import json
from enum import StrEnum
from typing import Any

from fastapi import Response
from pydantic import BaseModel

from gridrisk.errors import InputError
from gridrisk.query.table import Table, jsonable

MOST_ROWS = 100_000


class AnswerFormat(StrEnum):
    """The forms in which a table leaves."""

    JSON = "json"
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"


class Problem(BaseModel):
    """Why a request was refused."""

    detail: str


_MEDIA_TYPES = {
    AnswerFormat.JSON: "application/json",
    AnswerFormat.CSV: "text/csv",
    AnswerFormat.PARQUET: "application/vnd.apache.parquet",
    AnswerFormat.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_COUNTS = {
    "Gridrisk-Rows": "How many rows there are in all.",
    "Gridrisk-Pending": "How many of the cells that were looked at are pending.",
    "Gridrisk-Failed": "How many of the cells that were looked at have failed.",
}
_NOTES = "Gridrisk-Notes"
# Proxies refuse long headers.
_LONGEST_NOTES = 2000
_HEADERS = {name: {"description": text, "schema": {"type": "integer"}} for name, text in _COUNTS.items()} | {
    _NOTES: {"description": "Remarks on the rows, if any, as a JSON string.", "schema": {"type": "string"}}
}

#: For the OpenAPI description.
TABLE: dict[int | str, dict[str, Any]] = {
    200: {
        "description": 'The rows. In JSON, infinity is "inf" and a missing value is null.',
        "headers": _HEADERS,
        "content": {kind: {} for kind in _MEDIA_TYPES.values()}
        | {_MEDIA_TYPES[AnswerFormat.JSON]: {"schema": {"type": "array", "items": {"type": "object"}}}},
    }
}
PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused; `detail` names the cause.", "model": Problem}
}


def document(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Strict JSON, in ASCII, so that even a file name that is not UTF-8 can be sent."""
    return Response(json.dumps(jsonable(content), allow_nan=False), status, headers, "application/json")


def refuse(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    """A `Problem`."""
    return document({"detail": detail}, status, headers)


def rows(table: Table, form: AnswerFormat, most: int | None = None) -> Response:
    """A table, or its first `most` rows."""
    headers = dict(zip(_COUNTS, map(str, (len(table), table.pending, table.failed)), strict=True))
    if notes := " ".join(table.remarks):
        while len(json.dumps(notes)) > _LONGEST_NOTES:
            notes = f"{notes[: len(notes) // 2]}…"
        headers[_NOTES] = json.dumps(notes)
    table = table if most is None else table.head(most)
    if len(table) > MOST_ROWS:
        raise InputError(
            f"The answer has {len(table):,} rows, and the limit is {MOST_ROWS:,}. "
            "Ask for the first few, as in most=100."
        )
    if form is not AnswerFormat.JSON:
        headers["Content-Disposition"] = f'attachment; filename="gridrisk.{form}"'
    return Response(getattr(table, f"to_{form}")(), headers=headers, media_type=_MEDIA_TYPES[form])
