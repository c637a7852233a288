"""What both commands share: the process's environment, the log, and errors as exit codes."""

import argparse
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from bidsconn.errors import BidsconnError, UsageError, suggest
from bidsconn.workflow.environment import prepare_process

logger = logging.getLogger("bidsconn")

_IO_ERROR = 74
#: Set before any scientific library is imported, they give each process one thread.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Parser(argparse.ArgumentParser):
    """Takes flags with hyphens or underscores, and reports misuse as a ``UsageError``."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse, and refuse unknown arguments with the nearest flag."""
        words = [_hyphenated(str(word)) for word in (sys.argv[1:] if args is None else args)]
        parsed, unknown = super().parse_known_args(words, namespace)
        if unknown:
            flags = [flag for action in self._actions for flag in action.option_strings]
            hint = (
                suggest(unknown[0].partition("=")[0], flags) if unknown[0].startswith("-") else ""
            )
            self.error(f"unknown argument {unknown[0]}. {hint}".strip())
        return parsed, unknown

    def error(self, message: str) -> NoReturn:
        """Raise instead of exiting with 2, which BEP027 reserves."""
        raise UsageError(f"{message}\nSee {self.prog} --help.")


def guarded(command: Callable[[Sequence[str] | None], int], argv: Sequence[str] | None) -> int:
    """Run a command, and turn whatever stops it into a message and an exit code."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, _interrupt) if main_thread else None
    try:
        if "numba" not in sys.modules:  # it refuses a change once it has started
            os.environ.update(dict.fromkeys(_THREADS, "1"))
        prepare_process()
        return command(argv)
    except BidsconnError as error:
        logger.error("%s", error)
        return error.exit_code
    except KeyboardInterrupt as stop:
        logger.error("Stopped. Finished work is kept; run the same command again to go on.")
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _IO_ERROR
    except OSError as error:
        logger.error("%s. Check the path, its permissions and the free space.", error)
        return _IO_ERROR
    finally:
        logger.removeHandler(handler)
        if before is not None:
            signal.signal(signal.SIGTERM, before)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{record.getMessage()}"


def _interrupt(number: int, _frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _hyphenated(word: str) -> str:
    return re.sub(r"^--[\w-]+(?==|$)", lambda flag: flag[0].replace("_", "-"), word)
