"""The thread that HiGHS runs in has gone when the call returns."""

import ctypes
import os
import signal
import sys
import threading

import highspy
import numpy as np
import pytest

from yabe_opt.subproblems import highs, passing_thread
from yabe_opt.subproblems.passing_thread import run_in_a_passing_thread
from yabe_opt.subproblems.programs import Program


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


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal to one thread")
@pytest.mark.parametrize("kind", ["LP", "QP"])
def test_ctrl_c_stops_highs(kind, monkeypatch):
    if kind == "QP" and not hasattr(highspy.cb.HighsCallbackType, "kHighsCallbackQpInterrupt"):
        pytest.skip("this HiGHS cannot interrupt a QP")
    random, n, endings, ended = np.random.default_rng(0), 700, [], threading.Event()
    ones = np.ones(2 * n)
    program = Program(
        np.eye(n), 9 * random.normal(size=n), random.normal(size=(n, n)), -ones, ones, 0
    )
    interrupt = threading.Timer(0.1, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))

    def run(solver, own=highs._run_here):
        interrupt.start()
        own(solver)
        endings.append(solver.getModelStatus().name)
        ended.set()

    monkeypatch.setattr(highs, "_run_here", run)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            (highs.solve_qp if kind == "QP" else highs.LPSolver().solve)(program, 600.0)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert ended.wait(60) and endings[0] in ("kTimeLimit", "kInterrupt", "kHighsInterrupt")


def test_a_green_thread_is_not_waited_for(monkeypatch):
    """Under gevent, a thread has its caller's id, and so stays listed."""

    class Green(threading.Thread):
        native_id = threading.get_native_id()

    calls = []
    monkeypatch.setattr(passing_thread, "Thread", Green)
    monkeypatch.setattr(passing_thread, "_wait_until_unlisted", calls.append)
    run_in_a_passing_thread(lambda: calls.append("run"))
    assert calls == ["run"]


def test_without_a_thread_highs_shares_the_callers_scheduler(monkeypatch):
    def solve_after_the_users_own():
        own = highspy.Highs()
        own.setOptionValue("output_flag", False)
        own.setOptionValue("threads", 2)
        own.addVariable(0, 1)
        own.run()
        program = Program(None, np.ones(1), np.ones((1, 1)), np.r_[0.0, 1], np.r_[5.0, 5], 0)
        answers.append(highs.LPSolver().solve(program, 5.0).d)

    answers = []
    monkeypatch.setattr(highs, "run_in_a_passing_thread", lambda function, cancel: function())
    run_in_a_passing_thread(solve_after_the_users_own)
    assert answers == [pytest.approx([1])]
