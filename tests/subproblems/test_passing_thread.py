"""The thread that HiGHS runs in has gone when the call returns."""

import ctypes
import os
import sys
import threading

import pytest

from yabe_opt.subproblems.passing_thread import run_in_a_passing_thread


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for threads in /proc")
def test_a_thread_that_is_slow_to_clean_up_is_waited_for():
    libc, key, seen = ctypes.CDLL(None), ctypes.c_uint(), []
    assert libc.pthread_key_create(ctypes.byref(key), libc.usleep) == 0

    def leave_a_destructor():
        libc.pthread_setspecific(key, ctypes.c_void_p(50_000))  # usleep gets this at the exit
        seen.append(threading.get_native_id())

    run_in_a_passing_thread(leave_a_destructor)
    listed = os.listdir("/proc/self/task")
    libc.pthread_key_delete(key)
    assert seen != [threading.get_native_id()]
    assert str(seen[0]) not in listed
