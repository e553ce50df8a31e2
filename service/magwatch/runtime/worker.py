"""A thread for work that must not hold up the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Runs calls one at a time, in order.

    Unlike an executor's thread it is a daemon, so that a call which hangs on a dead disk or a full
    pipe cannot keep the process from exiting.
    """

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    async def run(self, function: Callable[..., T], *arguments: object) -> T:
        """The result of the call. Once asked for, it is made even if the caller is cancelled."""
        result: Future[T] = Future()
        result.set_running_or_notify_cancel()
        self._calls.put((partial(function, *arguments), result))
        return await asyncio.wrap_future(result)

    def close(self) -> None:
        """Ends the thread after the calls already asked for."""
        self._calls.put(None)

    def _serve(self) -> None:
        for call, result in iter(self._calls.get, None):
            try:
                result.set_result(call())
            except Exception as error:
                result.set_exception(error)
