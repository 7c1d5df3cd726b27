"""Lets Ctrl-C end the command without a traceback while it is still importing.

Python imports the whole package before any code of the command runs, so the package imports this first. A
program that uses neurograph as a library keeps its handler.
"""

import os
import signal
import sys


def _is_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module.
        return sys.orig_argv[-len(sys.argv) :][:1] == ["neurograph"]
    return bool(sys.argv) and os.path.basename(sys.argv[0]) == "neurograph"


# Not an `except`: an interrupted extension module may raise ImportError instead. Nothing needs undoing yet.
_fatal = _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
if _fatal:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def finish() -> None:
    """From here on Ctrl-C raises KeyboardInterrupt again."""
    if _fatal:
        signal.signal(signal.SIGINT, signal.default_int_handler)
