"""A store in an S3 bucket. Credentials, region and endpoint come from the AWS_* environment variables."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from gridrisk.errors import InputError, StoreError, import_extra
from gridrisk.store.backends.base import LOCK, Entry
from gridrisk.store.backends.lease import Claim, Lease

# Without one of these, the client would spend a long time asking an instance's metadata service.
_CREDENTIAL_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
    "AWS_SKIP_SIGNATURE",
)
_RETRIES = {"max_retries": 6, "retry_timeout": timedelta(seconds=60)}


class S3Backend:
    """See `Backend`. A put that has returned is durable."""

    def __init__(self, url: str) -> None:
        bucket, _, prefix = url.removeprefix("s3://").partition("/")
        # The address is not repeated here, since it may hold a secret.
        if not re.fullmatch(r"[\w.-]+", bucket) or {"@", "?"} & set(prefix):
            raise InputError(
                "An S3 store is written s3://bucket/prefix. Credentials go into AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, never into the path."
            )
        self.path = url
        self._obstore = import_extra("obstore", "s3")
        if not any(map(os.environ.get, _CREDENTIAL_SOURCES)):
            raise StoreError(
                f"There are no credentials for {url}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY; "
                "storage/FORMAT.md lists the other ways."
            )
        endpoints = (os.environ.get(f"AWS_ENDPOINT{end}") for end in ("_URL_S3", "_URL", ""))
        plain = next(filter(None, endpoints), "").startswith("http://")
        with self._explained("opened"):
            self._store = self._obstore.store.S3Store(
                bucket,
                prefix=prefix.strip("/") or None,
                client_options={"allow_http": True} if plain else None,
                retry_config=_RETRIES,
            )
        self._lease = Lease(url, self._read_claim, self._write_claim)

    def get(self, key: str) -> bytes | None:
        with self._explained("read"), suppress(FileNotFoundError):
            return bytes(self._store.get(key).bytes())
        return None

    def put(self, key: str, data: bytes | None) -> None:
        self._lease.require()
        with self._explained("written"):
            if data is None:
                with suppress(FileNotFoundError):
                    self._store.delete(key)
            else:
                self._store.put(key, data, use_multipart=False)

    def sync(self) -> None:
        pass

    def stamp(self, key: str) -> Any:
        with self._explained("read"), suppress(FileNotFoundError):
            return _entry(self._store.head(key)).stamp
        return None

    def entries(self, folder: str = "") -> dict[str, Entry]:
        with self._explained("read"):
            found = self._store.list(folder or None).collect()
        return {meta["path"]: _entry(meta) for meta in found if meta["path"] != LOCK}

    def is_empty(self) -> bool:
        with self._explained("read"):
            first: list[Any] = next(iter(self._store.list(chunk_size=2)), [])
        return all(meta["path"] == LOCK for meta in first)

    def lock(self) -> Callable[[], None]:
        self._lease.acquire()

        def release() -> None:
            # A lease that cannot be removed runs out by itself.
            with suppress(StoreError), self._explained("written"):
                if self._lease.end():
                    self._store.delete(LOCK)

        return release

    def writer(self) -> str | None:
        return self._lease.holder()

    def zarr_store(self) -> Any:
        from zarr.storage import ObjectStore

        return ObjectStore(self._store, read_only=True)

    def _read_claim(self) -> Claim | None:
        with self._explained("read"), suppress(FileNotFoundError):
            found = self._store.get(LOCK)
            meta = found.meta
            return Claim(bytes(found.bytes()), meta["e_tag"], meta["last_modified"].timestamp())
        return None

    def _write_claim(self, content: bytes, replaces: str | None) -> str | None:
        errors = self._obstore.exceptions
        refusals = (errors.AlreadyExistsError, errors.PreconditionError)
        with self._explained("written"), suppress(*refusals):
            mode = "create" if replaces is None else {"e_tag": replaces}
            return str(self._store.put(LOCK, content, mode=mode)["e_tag"])
        return None

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        errors = self._obstore.exceptions
        try:
            yield
        except StoreError:
            raise
        except (errors.BaseError, OSError, ValueError) as error:
            # The server's own words may quote a key or a token, so only its code is passed on.
            code = re.search(r"<Code>(\w+)</Code>", str(error))
            if code and code[1] == "NoSuchBucket":
                cause = "there is no such bucket. Create it, or check its name"
            elif isinstance(error, errors.PermissionDeniedError | errors.UnauthenticatedError):
                cause = "access is denied. Check the credentials and the bucket's policy"
            else:
                what = f"S3 answered {code[1]}" if code else "the request to S3 failed"
                cause = f"{what}. Check the path, the network, AWS_REGION and AWS_ENDPOINT_URL"
            raise StoreError(f"{self.path} cannot be {action}: {cause}.") from None


def _entry(meta: Any) -> Entry:
    return Entry((meta["e_tag"], meta["last_modified"]), meta["size"], meta["last_modified"].timestamp())
