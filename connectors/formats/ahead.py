"""Reading on a second thread, so that parsing and estimating each have a core."""

import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

Item = TypeVar("Item")
_thread = threading.local()


def read_ahead(items: Generator[Item, None, None], depth: int = 3) -> Generator[Item, None, None]:
    """The same items, none of which may be None, and the same error, made up to `depth` steps before they are used."""
    abandoned = threading.Event()
    with closing(items):
        worker = ThreadPoolExecutor(1, "reader", setattr, (_thread, "abandoned", abandoned))
        try:
            coming = deque(worker.submit(next, items, None) for _ in range(depth))
            while (item := coming.popleft().result()) is not None:
                coming.append(worker.submit(next, items, None))
                yield item
        finally:
            abandoned.set()
            worker.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """For a reader's long loops: a signal reaches only the main thread, which then waits for this one."""
    if (abandoned := getattr(_thread, "abandoned", None)) and abandoned.is_set():
        raise CancelledError
