"""A Dask cluster whose workers are threads of this process, on loopback only."""

import logging
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster


@contextmanager
def current_client(workers=1):
    with (
        dask.config.set(scheduler=None),  # a client that is closed early may leave it set
        LocalCluster(
            n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp://",
            host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        yield client
