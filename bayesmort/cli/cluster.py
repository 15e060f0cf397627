"""The Dask client that --dask asks for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bayesmort.cli.parser import UsageError
from bayesmort.models.solving import available_cores

_SECONDS_TO_CONNECT = 10


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or of a new "local" cluster; None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise UsageError("--dask needs Dask. Install it with: pip install 'bayesmort[dask]'") from None
    with ExitStack() as stack:
        scheduler: Any = address
        if address == "local":
            private = {"host": "127.0.0.1", "dashboard_address": None}
            cluster = LocalCluster(n_workers=available_cores(), threads_per_worker=1, **private)
            scheduler = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(scheduler, timeout=_SECONDS_TO_CONNECT))
        except (OSError, ValueError):
            raise ConnectionError(
                f"No Dask scheduler answers at {address!r}. Give one like tcp://host:8786, or 'local'."
            ) from None
        yield client
