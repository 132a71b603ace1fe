"""A store in a bucket of moto's server, on loopback and with dummy credentials."""

import pytest

from tests.plots import stores
from tests.server.servers import client_of
from tests.store.test_s3 import bucket, endpoint  # noqa: F401


@pytest.mark.slow
def test_one_store_on_s3_can_be_served(bucket):  # noqa: F811
    stores.plain(bucket.url, correlation=[0.0, 0.5])
    client = client_of(bucket.url)
    assert client.get("/api/stores").json() == ["s.zarr"]
    rows = client.get("/api/stores/s.zarr/query?measure=expected_loss").json()
    assert [row["expected_loss"] for row in rows] == pytest.approx([0.01, 0.02])
    assert client.get("/api/stores/other.zarr").status_code == 404
