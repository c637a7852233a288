"""The methods paragraph and its references, from the steps that ran."""

from collections.abc import Iterable
from pathlib import Path

from bidsconn import __version__
from bidsconn._files import write_atomic
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis


def methods_text(analyses: Iterable[Analysis]) -> tuple[list[str], list[str]]:
    """The paragraphs that describe some units or cohorts, and the works that they cite."""
    paragraphs, closing, references = [], [], set()
    for analysis in analyses:
        for output in (analysis.base, *analysis.methods.values()):
            if output.done:
                paragraphs.append(output.record.get("MethodsText"))
                closing += [output.record.get(key) for key in ("VerdictText", "StatisticsText")]
                references |= set(output.record.get("References", ()))
    opening = f"Connectivity was estimated with bidsconn {__version__}."
    return [text for text in dict.fromkeys([opening, *paragraphs, *closing]) if text], sorted(
        references
    )


def write_citation(root: Path, analyses: Iterable[Analysis], name: str | None = None) -> None:
    """Write ``CITATION.md`` for the analysis with this name, unless it already says this."""
    paragraphs, references = methods_text(analyses)
    parts = ["# Methods", *paragraphs, "# References", "\n".join(f"- {r}" for r in references)]
    content = ("\n\n".join(parts).replace("<", "&lt;") + "\n").encode()
    path = names.citation(root, name)
    if not path.exists() or path.read_bytes() != content:
        write_atomic(path, content)
