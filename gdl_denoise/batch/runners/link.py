"""The connection to a Dask scheduler. Its calls may never end, so none is awaited without a deadline."""

import asyncio
import contextlib
import logging
import pickle
import ssl
import uuid
from collections.abc import AsyncIterator, Callable
from typing import Any, cast

from gdl_denoise.batch.runners import deadlines, worker
from gdl_denoise.files.problems import explain

_TLS_SETTINGS = "distributed.comm.tls.ca-file, distributed.comm.tls.client.cert and distributed.comm.tls.client.key"
# Each costs the scheduler a little, and so many ask for more workers than one shared disk can feed.
_MOST_PLACEHOLDERS = 1000


class ClusterProblem(Exception):
    """The cluster cannot take the run."""


def load_dask() -> None:
    """Its logs are muted: they give tracebacks for faults that are told here in one line."""
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise ClusterProblem(
            "dask.distributed is not installed; install gdl-denoise with its `cluster` extra"
        ) from error
    except Exception as error:
        raise ClusterProblem(f"Dask cannot start with its settings: {explain(error)}") from error
    # Some have levels and handlers of their own.
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def _why_unreachable(address: str, error: Exception) -> str:
    from distributed.comm.core import FatalCommClosedError

    if isinstance(error, TimeoutError):
        return f"it gave no answer in {deadlines.CONNECT:g} s"
    is_encrypted = address.startswith(("tls://", "wss://"))
    if is_encrypted and isinstance(error, TypeError | AssertionError):
        return f"TLS needs certificates; name them in Dask's settings {_TLS_SETTINGS}"
    if is_encrypted and isinstance(error, ssl.SSLError | FatalCommClosedError | FileNotFoundError | PermissionError):
        return f"TLS failed ({explain(error.__cause__ or error)}); check Dask's settings {_TLS_SETTINGS}"
    return explain(error)


def new_key() -> str:
    """Dask expects tasks whose keys begin alike to take alike long."""
    return f"gdl-denoise-{uuid.uuid4().hex}"


class _PerformedWhenLoaded:
    """Dask's scheduler loads each task's function. If that is `pickle.loads`, it needs no gdl-denoise of its own."""

    def __init__(self, order: worker.Order) -> None:
        self._order = order

    def __reduce__(self) -> tuple[Callable[[worker.Order], worker.Answer], tuple[worker.Order]]:
        return worker.perform, (self._order,)


class Link:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._placeholders: list[Any] = []
        self._begun: dict[str, bool] = {}

    @property
    def is_closed(self) -> bool:
        """Dask closes it after trying in vain to connect again."""
        return self._client.status in ("closing", "closed")

    @property
    def is_up(self) -> bool:
        return bool(self._client.status == "running")

    async def workers(self) -> dict[str, dict[str, Any]]:
        """What the scheduler knows of each, by address."""
        return dict((await self._client.scheduler.identity(n_workers=-1))["workers"])

    async def call(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Answered even by a worker that is paused, or has no free thread."""
        return (await self._client.run(function, *arguments, workers=[address]))[address]

    def _note_begun(self, event: tuple[float, str]) -> None:
        if event[1] in self._begun:
            self._begun[event[1]] = True

    def submit(self, address: str, order: worker.Order) -> Any:
        """Returns Dask's future, which is to be given to `release` in the end."""
        import cloudpickle

        # Each time, because a subscription does not outlive a break in the connection.
        self._client.subscribe_topic(worker.BEGUN_TOPIC, self._note_begun)
        self._begun[order.key] = False
        sealed = cloudpickle.dumps(_PerformedWhenLoaded(order))
        return self._client.submit(pickle.loads, sealed, key=order.key, workers=[address])

    def show_backlog(self, waiting: int) -> None:
        """An adaptive cluster grows for the tasks that its scheduler holds, so ours get placeholders that never run."""
        while len(self._placeholders) > waiting:
            self._placeholders.pop().release()
        if keys := [new_key() for _ in range(min(waiting, _MOST_PLACEHOLDERS) - len(self._placeholders))]:
            self._placeholders += self._client.map(str, keys, key=keys, workers=[new_key()])

    def has_begun(self, future: Any) -> bool:
        return self._begun[future.key] or future.done()

    async def fetch(self, future: Any) -> worker.Answer:
        if future.status != "finished":
            raise await future.exception() or ClusterProblem("the result was lost")
        # The client would fetch several at once, and one frozen worker would hold up all of them.
        reply = await self._client.scheduler.gather(keys=[future.key])
        if reply["status"] != "OK":
            raise ClusterProblem("the result was lost")
        return cast(worker.Answer, reply["data"][future.key])

    def release(self, future: Any) -> None:
        """Calls off the task, if it has not ended."""
        del self._begun[future.key]
        future.release()


@contextlib.asynccontextmanager
async def connected(address: str) -> AsyncIterator[Link]:
    from distributed import Client

    client = None
    try:
        try:
            client = Client(address, timeout=deadlines.CONNECT, set_as_default=False, asynchronous=True)
            # Dask's own limit leaves out the handshake. Where it does apply, its message says more.
            await asyncio.wait_for(client, deadlines.CONNECT + 1)
        except Exception as error:
            raise ClusterProblem(f"cannot reach the scheduler: {_why_unreachable(address, error)}") from error
        # What other people's tasks print would land among the JSON.
        client.unsubscribe_topic("print")
        yield Link(client)
    finally:
        if client is not None:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), deadlines.CLOSE)
            # Or it would try again when it is collected.
            client.status = "closed"
