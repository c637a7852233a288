"""The sections of a subject's earlier page, so that adding a method draws nothing twice.

Writing a step drops the subject's page. Each section is marked with a digest of the step that it
shows, so one from any earlier page holds wherever the digest still matches.
"""

import contextlib
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from bidsconn._files import PARTIAL_PREFIX
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.writer import fingerprint
from bidsconn.report.markup import Html


@contextlib.contextmanager
def set_aside(root: Path, subjects: Collection[str]) -> Iterator[None]:
    """Meanwhile keep these subjects' pages under a hidden name, if the file system has links."""
    try:
        for subject in subjects:
            with contextlib.suppress(OSError):
                os.link(names.subject_report(root, subject), _hidden(root, subject))
        yield
    finally:
        for subject in subjects:
            _hidden(root, subject).unlink(missing_ok=True)


class Earlier:
    """The page of a subject that is set aside, if any."""

    def __init__(self, root: Path, subject: str) -> None:
        self._text = ""
        with contextlib.suppress(OSError, ValueError):
            self._text = _hidden(root, subject).read_text(encoding="utf-8")

    def section(self, step: Output, draw: Callable[[], Html]) -> Html:
        """The step's section from that page, or else as ``draw`` makes it."""
        mark = Html(f"<!--{fingerprint(step.record, step.compact_unit)}-->")
        parts = self._text.split(mark)
        return mark + (Html(parts[1]) if len(parts) == 3 else draw()) + mark


def _hidden(root: Path, subject: str) -> Path:
    return root / f"{PARTIAL_PREFIX}{names.subject_report(root, subject).name}"
