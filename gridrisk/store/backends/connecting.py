"""From the path of a store to its backend."""

import os

from gridrisk.errors import InputError
from gridrisk.store.backends.base import Backend
from gridrisk.store.backends.local import LocalBackend
from gridrisk.store.backends.s3 import S3Backend


def connect(path: str | os.PathLike[str]) -> Backend:
    """The backend for a folder or an `s3://bucket/prefix`."""
    text = os.fspath(path)
    scheme, is_url, _ = text.partition("://")
    if is_url and scheme == "s3":
        return S3Backend(text)
    if is_url or not text:
        given = f"{scheme}://" if is_url else "an empty path"
        raise InputError(f"A store is a folder or s3://bucket/prefix; {given} is neither.")
    return LocalBackend(text)
