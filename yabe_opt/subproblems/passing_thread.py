"""Make a call in a thread that has gone by the time the caller goes on."""

from __future__ import annotations

import os
from collections.abc import Callable
from threading import Thread
from time import perf_counter, sleep

_PATIENCE = 1.0  # seconds; a debugger can keep a finished thread listed


def run_in_a_passing_thread(function: Callable[[], object]) -> None:
    """Call `function` in a new thread, and wait until the system no longer lists that thread."""
    worker = Thread(target=function)
    worker.start()
    worker.join()
    # `join` can return while C++ still destroys the thread's own objects. A fork at that moment
    # is unsafe, and Python warns of it. Only Linux lists threads in this way.
    deadline = perf_counter() + _PATIENCE
    while os.path.exists(f"/proc/self/task/{worker.native_id}") and perf_counter() < deadline:
        sleep(0)
