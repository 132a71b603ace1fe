"""A store in an S3 bucket. Credentials, region and endpoint come from the AWS_* environment variables."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cached_property
from typing import Any, TypeVar

from gridrisk.errors import InputError, StoreError, import_extra
from gridrisk.store.backends.base import LOCK, Entry
from gridrisk.store.backends.lease import REQUEST_SECONDS, Claim, Lease
from gridrisk.store.backends.retrying import STOPPING_SECONDS, Outage, Retries

# Without one of these, the client would spend a long time asking an instance's metadata service.
_CREDENTIAL_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
    "AWS_SKIP_SIGNATURE",
)
#: How obstore words a fault of the service that may pass, and one of the network.
_BUSY = re.compile(r"status code: (5(?!01)\d\d|429|408)\b|<Code>(RequestTimeout|SlowDown)</Code>")
_UNREACHED = re.compile(r"HTTP error|error sending request|error decoding response body|timed out")

_Result = TypeVar("_Result")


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
        self._place = bucket, prefix.strip("/") or None, {"allow_http": True} if plain else {}
        self._store = self._client()
        self._retried = Retries()
        self._lease = Lease(url, self._read_claim, self._write_claim)

    def get(self, key: str) -> bytes | None:
        return self._asked(lambda: bytes(self._store.get(key).bytes()))

    def put(self, key: str, data: bytes | None) -> None:
        def attempt() -> None:
            # Before every attempt, since the lease may run out during an outage.
            self._lease.require()
            with self._explained("written"):
                if data is None:
                    self._delete(key)
                else:
                    self._writing.put(key, data, use_multipart=False)

        self._retried(attempt)

    def sync(self) -> None:
        pass

    def stamp(self, key: str) -> Any:
        return self._asked(lambda: _entry(self._store.head(key)).stamp)

    def entries(self, folder: str = "") -> dict[str, Entry]:
        found = self._asked(lambda: self._store.list(folder or None).collect(), may_lack=False)
        return {meta["path"]: _entry(meta) for meta in found or () if meta["path"] != LOCK}

    def is_empty(self) -> bool:
        first = self._asked(lambda: next(iter(self._store.list(chunk_size=2)), None), may_lack=False)
        return all(meta["path"] == LOCK for meta in first or ())

    def lock(self) -> Callable[[], None]:
        self._retried.is_writer = True
        self._retried(self._lease.acquire)

        def remove() -> None:
            if self._lease.end():
                with self._explained("written"):
                    self._delete(LOCK)

        def release() -> None:
            # A lease that cannot be removed runs out by itself.
            with suppress(StoreError):
                self._retried(remove, STOPPING_SECONDS)

        return release

    def writer(self) -> str | None:
        return self._retried(self._lease.holder)

    def zarr_store(self) -> Any:
        from zarr.storage import ObjectStore

        return ObjectStore(self._store, read_only=True)

    @cached_property
    def _writing(self) -> Any:
        return self._client(timeout=timedelta(seconds=REQUEST_SECONDS))

    def _client(self, **options: Any) -> Any:
        """It never tries twice by itself, as it would do so without asking for the lease."""
        bucket, prefix, common = self._place
        with self._explained("opened"):
            return self._obstore.store.S3Store(
                bucket,
                prefix=prefix,
                client_options=common | options or None,
                retry_config={"max_retries": 0},
            )

    def _asked(self, request: Callable[[], _Result], may_lack: bool = True) -> _Result | None:
        """What a request reads; None for a file that is not there."""

        def attempt() -> _Result | None:
            with self._explained("read"), suppress(*(FileNotFoundError,) * may_lack):
                return request()
            return None

        return self._retried(attempt)

    def _delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._writing.delete(key)

    def _read_claim(self) -> Claim | None:
        with self._explained("read"), suppress(FileNotFoundError):
            found = self._store.get(LOCK)
            meta = found.meta
            return Claim(bytes(found.bytes()), meta["e_tag"], meta["last_modified"].timestamp())
        return None

    def _write_claim(self, content: bytes, replaces: str | None) -> str | None:
        errors = self._obstore.exceptions
        # A claim that is gone was taken over, by a run that has ended since.
        refusals = (
            errors.AlreadyExistsError,
            errors.PreconditionError,
            *(FileNotFoundError,) * bool(replaces),
        )
        with self._explained("written"), suppress(*refusals):
            mode = "create" if replaces is None else {"e_tag": replaces}
            return str(self._writing.put(LOCK, content, mode=mode)["e_tag"])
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
            if busy := _BUSY.search(str(error)):
                answer = code[1] if code else busy[1]
                raise Outage(f"{self.path} cannot be {action}: S3 answered {answer}.") from None
            if code and code[1] == "NoSuchBucket":
                cause = "there is no such bucket. Create it, or check its name"
            elif isinstance(error, errors.PermissionDeniedError | errors.UnauthenticatedError):
                cause = "access is denied. Check the credentials and the bucket's policy"
            else:
                what = f"S3 answered {code[1]}" if code else "the request to S3 failed"
                cause = f"{what}. Check the path, the network, AWS_REGION and AWS_ENDPOINT_URL"
            message = f"{self.path} cannot be {action}: {cause}."
            if "status code" not in str(error) and _UNREACHED.search(str(error)):
                raise Outage(message, is_answer=False) from None
            raise StoreError(message) from None


def _entry(meta: Any) -> Entry:
    return Entry((meta["e_tag"], meta["last_modified"]), meta["size"], meta["last_modified"].timestamp())
