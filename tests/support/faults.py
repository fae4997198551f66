"""Runs the command line in a real process that meets a fault at a chosen point.

The processes are forked from one that has done the slow imports, so each costs a fraction of a fresh one.
"""

import multiprocessing
import os
import signal
import sys
import time
from importlib import import_module

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["surveyblend.flows.run", "surveyblend.flows.launch", "surveyblend.cli", "surveyblend.expectations.suites"]
)


def start(log, arguments, fault=None):
    """`fault` is (module, function, signal): the process sends itself that signal once the function has run."""
    process = _CONTEXT.Process(target=_main, args=(str(log), list(map(str, arguments)), fault))
    process.start()
    return process


def finish(process):
    process.join(180)
    if process.is_alive():
        process.kill()
    return process.exitcode


def _main(log, arguments, fault):
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if fault:
        module, name, number = import_module(fault[0]), fault[1], fault[2]
        original = getattr(module, name)

        def then_signal(*given, **named):
            original(*given, **named)
            os.kill(os.getpid(), number)
            time.sleep(60)

        setattr(module, name, then_signal)
    sys.argv = ["surveyblend", *arguments]
    import_module("surveyblend.cli").main()
