"""Keeps linear algebra on one thread, whoever calls a solver."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """On matrices this small more threads are far slower, and they round differently."""
    controller = _controller()
    # Asking is much quicker than limiting, and a worker is limited from its start.
    limited = all(library.num_threads == 1 for library in controller.lib_controllers)
    with nullcontext() if limited else controller.limit(limits=1):
        yield


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)

    return ThreadpoolController()
