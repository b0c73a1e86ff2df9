"""A Dask client as an executor. Only those who use Dask import this."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any
from uuid import uuid4

import cloudpickle
import distributed

from betapoint.errors import BetapointError, ProblemError
from betapoint.workers import abandoned

_SMALL = 16_384  # bytes: up to here a function travels with each task, which then needs no other
_REMEMBERED = 8  # functions


def connect(address: str) -> Any:
    try:
        if not address:  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(
            f'--scheduler: no Dask scheduler answers at "{address}" ({error}). Give the address '
            "that it printed, as tcp://HOST:8786."
        ) from None


def adapted(executor: Any) -> Any:
    return _Cluster(executor) if isinstance(executor, distributed.Client) else executor


class _Cluster:
    """Pickles each function once, and sends a large one to each worker once."""

    def __init__(self, client: Any) -> None:
        if client.status != "running":
            raise ProblemError(f"executor: the Dask client is {client.status}. Make a new one.")
        self._client = client
        self._packed: dict[tuple[int, str], tuple[Any, Any]] = {}

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future[Any]:
        # As bytes, the item is safe from Dask's reading of lists and tuples as parts of a graph.
        packed = self._pack(function), pickle.dumps(item)
        remote = self._client.submit(_task, *packed, key=f"betapoint-{uuid4().hex}")
        local: Future[Any] = Future()
        local.add_done_callback(lambda _: remote.release())
        remote.add_done_callback(partial(_fetch, local))
        return local

    def _pack(self, function: Callable[[Any], Any]) -> Any:
        # A bound method is a new object each time that it is named.
        key = id(getattr(function, "__self__", function)), getattr(function, "__name__", "")
        if key not in self._packed:
            try:
                packed = cloudpickle.dumps(function)
            except (pickle.PicklingError, TypeError) as error:
                raise ProblemError(
                    f"executor: the model cannot be sent to the cluster ({error}). Let its "
                    "function open files and connections itself."
                ) from None
            if len(packed) > _SMALL:
                # Unlike scattered data, a task's result is made again if its worker is lost.
                packed = self._client.submit(bytes, packed, key=f"model-{uuid4().hex}")
            self._packed = dict(list(self._packed.items())[1 - _REMEMBERED :])
            self._packed[key] = function, packed  # holding the function keeps its id unique
        return self._packed[key][1]


def _fetch(local: Future[Any], remote: Any) -> None:
    with suppress(InvalidStateError):  # the run has cancelled it
        try:
            if not local.cancelled():
                local.set_result(remote.result())
        except (distributed.KilledWorker, CancelledError) as error:
            local.set_exception(BetapointError(f"the cluster could not finish a task: {error}"))
        except BaseException as error:
            local.set_exception(error)


_unpacked = lru_cache(_REMEMBERED)(pickle.loads)


def _task(function: bytes, item: bytes) -> Any:
    worker = distributed.get_worker()
    state = worker.state.tasks.get(worker.get_current_task())
    before = abandoned.set(lambda: state.state == "cancelled" or worker.status.name == "closing")
    try:
        return _unpacked(function)(pickle.loads(item))
    finally:
        abandoned.reset(before)
