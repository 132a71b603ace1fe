"""One Zarr array: its metadata, where a cell lies in its chunks, and the fast path to a chunk's bytes.

zarr-python makes the metadata and writes the chunks. Queries and the writing of knots take the fast path,
because zarr-python would slow them by more than a fifth. docs/architecture.md gives the measurement.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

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


class Array:
    """An array whose first `rank` dimensions are the grid's, from its `zarr.json`.

    A chunk holds a run of consecutive cells. Further dimensions are whole, except that the last may be cut
    into slabs. Raises `ValueError` for an array that is laid out in any other way.
    """

    def __init__(self, path: str, metadata: dict[str, Any], rank: int) -> None:
        self.path, self.metadata, self.rank = path, metadata, rank
        self.dims: tuple[str, ...] = tuple(metadata.get("dimension_names") or ())
        self.shape: tuple[int, ...] = tuple(metadata["shape"])
        self.chunks: tuple[int, ...] = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        self.dtype: str = metadata["data_type"]
        self.key_encoding: str = metadata["chunk_key_encoding"]["name"]
        self.attributes: Mapping[str, Any] = metadata["attributes"]
        sizes = list(zip(self.dims, self.chunks, self.shape, strict=True))
        cut = max((at for at in range(rank) if sizes[at][1] != sizes[at][2]), default=0)
        if not (
            is_own_encoding(metadata)
            and all(0 < size <= length for _, size, length in sizes)
            and set(self.chunks[:cut]) <= {1}
            and all(size == (SLAB_KNOTS if dim == "knot" else length) for dim, size, length in sizes[rank:])
        ):
            raise ValueError(f"{path} is not laid out as gridrisk writes it.")
        #: The shape of a decoded chunk: a row for each cell.
        self.chunk_shape = (math.prod(self.chunks[:rank]), *self.chunks[rank:])
        self._chunk_grid = [-(-length // size) for _, size, length in sizes[:rank]]
        self.chunk_count = math.prod(self._chunk_grid)
        #: How many cells the axis that is cut spans with those after it, and in how many chunks.
        self._span, self._pieces = math.prod(self.shape[cut:rank]), math.prod(self._chunk_grid[cut:])

    def locate(self, cells: Any) -> tuple[Any, Any]:
        """The number of the chunk that holds a cell and its row there, for one cell or an array of them."""
        outer, within = divmod(cells, self._span)
        piece, row = divmod(within, self.chunk_shape[0])
        return outer * self._pieces + piece, row

    def cells_of(self, chunk: int) -> range:
        """The cells in a chunk."""
        outer, piece = divmod(chunk, self._pieces)
        start = outer * self._span + piece * self.chunk_shape[0]
        return range(start, min(start + self.chunk_shape[0], (outer + 1) * self._span))

    def split(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each chunk that some of `cells` lie in, their positions in `cells`, and their rows in the chunk."""
        chunks, rows = self.locate(cells)
        order = np.argsort(chunks, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1):
            if len(group):
                yield int(chunks[group[0]]), group, rows[group]

    def block(self, chunk: int, slab: int = 0) -> tuple[int, ...]:
        """The position of a chunk along each dimension, which Zarr calls its block index."""
        place = [0] * len(self.shape)
        for at in reversed(range(self.rank)):
            chunk, place[at] = divmod(chunk, self._chunk_grid[at])
        return (*place[:-1], slab) if slab else tuple(place)

    def key(self, chunk: int, slab: int = 0) -> str:
        """Where a chunk is kept."""
        block = self.block(chunk, slab)
        # In the encoding v2, the one chunk of an array without dimensions is called 0.
        parts = ("c", *block) if self.key_encoding == "default" else block or (0,)
        return f"{self.path}/{'.'.join(map(str, parts))}"

    def encode(self, chunk: np.ndarray) -> bytes:
        """The bytes of a chunk of numbers."""
        return bytes(_ZSTD.encode(np.ascontiguousarray(chunk, np.dtype(self.dtype).newbyteorder("<"))))

    def decode(self, data: bytes | None) -> np.ndarray:
        """A chunk from its bytes, as an array that may be changed."""
        if data is None:
            return blank(self.chunk_shape, self.dtype)
        raw = _ZSTD.decode(data)
        if self.dtype == "string":
            return VLenUTF8().decode(raw).reshape(self.chunk_shape)
        return np.frombuffer(raw, np.dtype(self.dtype).newbyteorder("<")).reshape(self.chunk_shape).copy()


def new_metadata(
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: str,
    key_encoding: str,
    attributes: dict[str, Any],
) -> dict[str, Any]:
    """The `zarr.json` of a new array."""
    import zarr
    from zarr.codecs import BytesCodec, VLenUTF8Codec, ZstdCodec

    files: dict[str, Any] = {}
    zarr.create_array(
        files,
        zarr_format=3,
        dimension_names=dims,
        shape=tuple(shape),
        chunks=tuple(chunks),
        dtype=dtype,
        fill_value=FILLS[dtype],
        serializer=VLenUTF8Codec() if dtype == "string" else BytesCodec(endian="little"),
        compressors=ZstdCodec(level=_ZSTD.level, checksum=True),
        chunk_key_encoding={"name": key_encoding, "configuration": {"separator": "."}},
        attributes=attributes,
    )
    return json.loads(files["zarr.json"].to_bytes())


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
