"""One Zarr array: its metadata, where a cell lies in its chunks, and the bytes of a chunk.

Chunks are encoded here with Zarr's own codecs, and not through `zarr.Array`, whose every call costs a
millisecond and whose writes are not synced to disk.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numcodecs import VLenUTF8, Zstd

from gridrisk.store.format.batch import FILLS, blank

#: Two ways to name chunks, whose keys never clash. A store grows from the one into the other.
KEY_ENCODINGS = ("default", "v2")
#: The length of the dimension `knot`, and of the slabs into which it is cut.
KNOTS, SLAB_KNOTS = 4096, 128

_CHUNK_CELLS = 2**14
_CHUNK_NUMBERS = 2**17
_ZSTD = Zstd(level=1, checksum=True)


@dataclass(frozen=True)
class Array:
    """An array whose first `rank` dimensions are the grid's.

    A chunk holds a run of consecutive cells. Further dimensions are whole, except that the last may be cut
    into slabs.
    """

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    rank: int
    key_encoding: str
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_metadata(cls, path: str, metadata: Mapping[str, Any], rank: int) -> Self:
        """From its `zarr.json`. Raises `ValueError` for an array that is laid out in any other way."""
        array = cls(
            path,
            tuple(metadata.get("dimension_names") or ()),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata["data_type"],
            rank,
            metadata["chunk_key_encoding"]["name"],
            metadata["attributes"],
        )
        if not is_own_encoding(metadata) or not array._has_runs_of_cells():
            raise ValueError(f"{path} is not laid out as gridrisk writes it.")
        return array

    def metadata(self) -> dict[str, Any]:
        """Its `zarr.json`."""
        text = self.dtype == "string"
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": self.key_encoding, "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype == "float64" else FILLS[self.dtype],
            "codecs": [
                {"name": "vlen-utf8", "configuration": {}}
                if text
                else {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": {"level": _ZSTD.level, "checksum": True}},
            ],
            "attributes": dict(self.attributes),
            "dimension_names": list(self.dims),
        }

    @cached_property
    def chunk_shape(self) -> tuple[int, ...]:
        """The shape of a decoded chunk: a row for each cell."""
        return (math.prod(self.chunks[: self.rank]), *self.chunks[self.rank :])

    @cached_property
    def _cut(self) -> tuple[int, int]:
        """How many cells the axis that is cut spans with those after it, and in how many chunks."""
        cut = max((at for at in range(self.rank) if self.chunks[at] < self.shape[at]), default=0)
        span = math.prod(self.shape[cut : self.rank])
        return span, -(-span // self.chunk_shape[0])

    def locate(self, cells: Any) -> tuple[Any, Any]:
        """The number of the chunk that holds a cell and its row there, for one cell or an array of them."""
        span, pieces = self._cut
        outer, within = divmod(cells, span)
        piece, row = divmod(within, self.chunk_shape[0])
        return outer * pieces + piece, row

    def cells_of(self, chunk: int) -> range:
        """The cells in a chunk."""
        span, pieces = self._cut
        outer, piece = divmod(chunk, pieces)
        start = outer * span + piece * self.chunk_shape[0]
        return range(start, min(start + self.chunk_shape[0], (outer + 1) * span))

    @cached_property
    def chunk_count(self) -> int:
        """The number of chunks over the grid."""
        return math.prod(self._chunk_grid)

    @cached_property
    def _chunk_grid(self) -> list[int]:
        return [
            -(-length // size) for length, size in zip(self.shape, self.chunks[: self.rank], strict=False)
        ]

    def split(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each chunk that some of `cells` lie in, their positions in `cells`, and their rows in the chunk."""
        chunks, rows = self.locate(cells)
        order = np.argsort(chunks, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1):
            if len(group):
                yield int(chunks[group[0]]), group, rows[group]

    def key(self, chunk: int, slab: int = 0) -> str:
        """Where a chunk is kept."""
        place = [0] * len(self.shape)
        for at in reversed(range(self.rank)):
            chunk, place[at] = divmod(chunk, self._chunk_grid[at])
        if slab:
            place[-1] = slab
        # In the encoding v2, the one chunk of an array without dimensions is called 0.
        parts = ["c", *place] if self.key_encoding == "default" else place or [0]
        return f"{self.path}/{'.'.join(map(str, parts))}"

    def encode(self, chunk: np.ndarray) -> bytes | None:
        """The bytes of a chunk, or None if it holds nothing and so is not kept."""
        if np.isnan(chunk).all() if self.dtype == "float64" else (chunk == FILLS[self.dtype]).all():
            return None
        if self.dtype != "string":
            return bytes(_ZSTD.encode(np.ascontiguousarray(chunk, dtype=self._stored_type).reshape(-1)))
        try:
            return bytes(_ZSTD.encode(VLenUTF8().encode(chunk.ravel())))
        except (TypeError, UnicodeEncodeError):
            # Such as the name of a file that is not UTF-8: one odd text must not stop the run.
            texts = [str(text).encode(errors="backslashreplace").decode() for text in chunk.ravel()]
            return self.encode(np.array(texts, dtype=object))

    def decode(self, data: bytes | None) -> np.ndarray:
        """A chunk from its bytes, as an array that may be changed."""
        if data is None:
            return blank(self.chunk_shape, self.dtype)
        raw = _ZSTD.decode(data)
        if self.dtype == "string":
            return VLenUTF8().decode(raw).reshape(self.chunk_shape)
        return np.frombuffer(raw, dtype=self._stored_type).reshape(self.chunk_shape).copy()

    def _has_runs_of_cells(self) -> bool:
        """Whether the chunks follow the rules of FORMAT.md, on which `locate` relies."""
        pairs = list(zip(self.chunks, self.shape, strict=True))
        cut = max((at for at in range(self.rank) if pairs[at][0] != pairs[at][1]), default=0)
        inner = tuple(
            SLAB_KNOTS if dim == "knot" else n for dim, n in zip(self.dims, self.shape, strict=True)
        )
        return (
            all(size <= length for size, length in pairs)
            and set(self.chunks[:cut]) <= {1}
            and self.chunks[self.rank :] == inner[self.rank :]
        )

    @property
    def _stored_type(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder("<")


def is_own_encoding(metadata: Mapping[str, Any]) -> bool:
    """Whether a `zarr.json` is that of an array whose chunks are named and encoded as here."""
    try:
        first, second = metadata["codecs"]
        return (
            metadata["chunk_key_encoding"]["configuration"]["separator"] == "."
            and metadata["data_type"] in FILLS
            and (first["name"], second["name"]) in (("bytes", "zstd"), ("vlen-utf8", "zstd"))
            and first.get("configuration", {}).get("endian", "little") == "little"
        )
    except (KeyError, TypeError, ValueError):
        return False


def grid_chunks(grid: tuple[int, ...], numbers_per_cell: int) -> tuple[int, ...]:
    """A chunk shape over the grid that takes consecutive cells, about a megabyte of them at most."""
    room = max(1, min(_CHUNK_CELLS, _CHUNK_NUMBERS // numbers_per_cell))
    chunks = []
    for length in reversed(grid):
        pieces = -(-length // room)
        chunks.append(-(-length // pieces))
        room = room // length if pieces == 1 else 1
    return tuple(reversed(chunks))
