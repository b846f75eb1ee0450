"""Work on several threads, which run together while Arrow, numpy or a network does the work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

REQUESTS_AT_ONCE = 10


def parallel_imap(work: Callable[[T], R], inputs: Iterable[T], threads: int = 3) -> Iterator[R]:
    """Yields the result for each input, in order. Only a few are computed ahead of the caller."""
    pool, started = ThreadPoolExecutor(threads), deque[Future[R]]()
    try:
        for one in inputs:
            started.append(pool.submit(copy_context().run, work, one))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def parallel_map(read: Callable[[T], R], inputs: Iterable[T]) -> list[R]:
    """Reads many files at once, in order, since on a remote file system each read is a wait."""
    return list(parallel_imap(read, inputs, threads=REQUESTS_AT_ONCE))
