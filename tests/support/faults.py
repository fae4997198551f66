"""Runs the command line in a real process that meets a fault at a chosen point.

The processes are forked from one that has done the slow imports, so each costs a fraction of a fresh one.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
from importlib import import_module
from pkgutil import resolve_name

from support.commands import surveyblend

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["surveyblend.flows.run", "surveyblend.flows.launch", "surveyblend.cli", "surveyblend.expectations.suites", "s3fs"]
)


def start(log, arguments, fault=None, user=None):
    """`fault` is (module, function, signal): once the function has run, the process sends that signal to itself.

    A fourth item is another process to send it to. `user` is (uid, gid, other groups, a command to warm up with).
    """
    process = _CONTEXT.Process(target=_main, args=(str(log), list(map(str, arguments)), fault, user))
    process.start()
    return process


def finish(process):
    process.join(180)
    if process.is_alive():
        process.kill()
    return process.exitcode


def _main(log, arguments, fault, user):
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if fault:
        owner, name = resolve_name(fault[0]), fault[1]
        original = getattr(owner, name)

        def then_signal(*given, **named):
            result = original(*given, **named)
            setattr(owner, name, original)
            os.kill(fault[3] if fault[3:] else os.getpid(), fault[2])
            time.sleep(0 if fault[3:] else 60)
            return result

        setattr(owner, name, then_signal)
    if user:
        _become(*user)
    sys.argv = ["surveyblend", *arguments]
    import_module("surveyblend.cli").main()


def _become(uid, gid, groups, warm_up):
    surveyblend(*warm_up)  # loads the code, which that user may have no right to read
    home = os.environ["PREFECT_HOME"] = tempfile.mkdtemp()
    os.chown(home, uid, gid)
    os.chdir(home)
    context = import_module("prefect.context")
    context.refresh_global_settings_context()
    context.root_settings_context().__enter__()
    os.setgroups(groups)
    os.setgid(gid)
    os.setuid(uid)
    os.umask(0o077)
