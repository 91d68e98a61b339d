"""Make a call in a thread that has gone by the time the caller goes on."""

from __future__ import annotations

import os
from collections.abc import Callable
from threading import Event, Thread, get_native_id
from time import perf_counter, sleep

_PATIENCE = 1.0  # seconds; a debugger can keep a finished thread listed


def run_in_a_passing_thread(
    function: Callable[[], object], cancel: Callable[[], object] | None = None
) -> None:
    """Call `function` in a new thread, and wait until the system no longer lists that thread.

    If the wait is interrupted, as by Ctrl-C, `cancel` must make the function return soon. Where no
    thread can start, as at the interpreter's exit, the function runs in the caller's.
    """
    returned = Event()  # `join` itself cannot be resumed after an interrupt

    def run() -> None:
        try:
            function()
        finally:
            returned.set()

    worker = Thread(target=run)
    try:
        try:
            worker.start()
        except RuntimeError:
            run()
            return
        returned.wait()
    except BaseException:
        if cancel is not None:
            cancel()
            returned.wait(_PATIENCE)
        raise
    worker.join()
    if worker.native_id != get_native_id():  # gevent's threads are the caller's own
        _wait_until_unlisted(worker)


def _wait_until_unlisted(worker: Thread) -> None:
    """`join` can return while C++ still destroys the thread's own objects.

    A fork at that moment is unsafe, and Python warns of it. Only Linux lists threads in this way.
    """
    deadline = perf_counter() + _PATIENCE
    while os.path.exists(f"/proc/self/task/{worker.native_id}") and perf_counter() < deadline:
        sleep(0)
