"""What a notebook calls to show a result, so that it reads well in Jupyter and in the report.

Every argument is plain text, never markup.
"""

import hashlib
import platform
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from partwise.columns import find_column
from partwise.errors import PartwiseError, PartwiseWarning, check_choice, listing
from partwise.formatting import csv_text, format_table, number, p_clause, text_table
from partwise.formula.syntax import quote
from partwise.studies import against_published
from partwise.workbook import datafile, full_runs, verdicts
from partwise.workbook.catalog import locate
from partwise.workbook.outputs import badge, emit, emit_figure, folded_table, paragraph

__all__ = [
    "begin",
    "check",
    "compare",
    "compare_study",
    "confirm",
    "dataset",
    "export",
    "figure",
    "finding",
    "fit_file",
    "full_run",
    "listing",
    "note",
    "number",
    "optional",
    "p_clause",
    "quote",
    "say",
    "study_options",
    "table",
    "timed",
    "unavailable",
]

Tables = dict[str, pd.DataFrame]
_HEADINGS = {
    "std_error": "SE",
    "p_value": "p",
    "conf_low": "lower",
    "conf_high": "upper",
    "likelihood_distance": "likelihood distance",
    "cooks_distance": "Cook's distance",
}
_PACKAGES = ["partwise", "numpy", "scipy", "pandas", "numba", "formulaic", "matplotlib"]


@dataclass
class _Run:
    as_published: bool = True
    noted: set[str] = field(default_factory=set)
    seconds: dict[str, int] = field(default_factory=dict)


_run = _Run()
_show_warning = warnings.showwarning


def begin(as_published: bool = True) -> None:
    """Record the versions, and show the package's warnings as notes from here on.

    `as_published` says whether the parameters are the paper's. If not, no verdict is given.
    """
    global _run
    _run = _Run(as_published)

    def show_warning(message: Any, category: Any, *place: Any, **options: Any) -> None:
        if category is not PartwiseWarning:
            _show_warning(message, category, *place, **options)
        elif str(message) not in _run.noted:
            note(str(message))

    warnings.showwarning = show_warning
    emit("versions", versions=_versions())


def _versions() -> str:
    packages = [f"{name} {version(name)}" for name in _PACKAGES]
    return ", ".join([f"Python {platform.python_version()}", *packages])


def study_options(scale: str, quick: dict[str, Any], **own: Any) -> dict[str, Any]:
    """The arguments for a study: none at the paper's scale, `quick` otherwise, and in either
    case those of the user's `own` that are set."""
    check_choice("scale", scale, ["quick", "paper"])
    chosen = {name: value for name, value in own.items() if value not in (None, [], {})}
    return (quick if scale == "quick" else {}) | chosen


def dataset(file: str, columns: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Read a data set by name, or a file with the options of `pw.read_table`.

    `columns` come in the order given.
    """
    cautions: list[str] = []
    with datafile.collecting(cautions):
        data = datafile.read(file, columns=columns, **options)
    _tell_of(file, data.attrs["notes"], cautions)
    return data if columns is None else data[[find_column(name, data.columns) for name in columns]]


def fit_file(file: str, formula: str, model: str = "auto", **options: Any) -> datafile.Analysis:
    """Read a file and fit a model, with the options of `partwise fit`."""
    analysis = datafile.fit_file(file, formula, model, **options)
    _tell_of(file, analysis.notes, analysis.cautions)
    return analysis


def _tell_of(file: str, notes: list[str], cautions: list[str]) -> None:
    _checksum(locate(str(file))[0])
    say(" ".join(each for each in notes if each not in cautions))
    for caution in cautions:
        note(caution)


def _checksum(path: Path) -> None:
    emit("data", name=path.name, sha256=hashlib.sha256(path.read_bytes()).hexdigest())


def say(text: str) -> None:
    emit("text", text, paragraph(text))


def note(text: str) -> None:
    """Something that the reader must not miss."""
    _run.noted.add(text)
    emit("text", text, paragraph(text, "note"))


def finding(text: str, /, headline: bool = False, shown: bool = True, **results: Any) -> None:
    """Say a result that also opens the report, or if not `shown`, only opens it.

    The `headline` stands in the index, and `results` become columns of a sweep's results.csv.
    """
    plain = {name: np.asarray(value).item() for name, value in results.items()}
    plain = {
        k: None if isinstance(v, float) and not np.isfinite(v) else v for k, v in plain.items()
    }
    output = (text, paragraph(text)) if shown else ()
    emit("finding", *output, text=text, headline=headline, results=plain)


@contextmanager
def optional() -> Iterator[None]:
    """A step that some models cannot take: its refusal becomes a note, and the notebook goes on."""
    try:
        yield
    except PartwiseError as error:
        said = str(error) in _run.noted
        _run.noted.add(str(error))
        note(f"This step was left out{', for the reason above.' if said else f'. {error}'}")


def table(
    data: pd.DataFrame | pd.Series,
    caption: str,
    decimals: int | Mapping[Any, int] | None = None,
    *,
    errors: Sequence[str] = (),
    fold_over: int = 26,
) -> None:
    """A rounded table, which starts folded if it has over `fold_over` rows.

    With `errors`, only those columns are shown, each with its column NAME_se in brackets.
    """
    cells = format_table(pd.DataFrame(data), decimals).rename(columns=_HEADINGS)
    if errors:
        joined = {name: cells[name] + " (" + cells[f"{name}_se"] + ")" for name in errors}
        cells = pd.DataFrame(joined).rename(columns=lambda name: name.replace("_", " "))
    html = paragraph(caption, "caption") + folded_table(cells, fold_over)
    text = text_table(cells) if len(cells) <= fold_over else f"{len(cells)} rows"
    emit("table", f"{caption}\n{text}", f'<div class="table">{html}</div>')


def figure(plot: Any, caption: str, *, alt: str | None = None, lead: bool = False) -> None:
    """A Figure or Axes. The `lead` figure, or else the first, is the report's thumbnail."""
    emit_figure(plot.figure, caption, alt or caption.split(". ")[0], lead)


def export(name: str, data: pd.DataFrame) -> None:
    """Have the table written beside the report as a CSV file, with all its digits."""
    if Path(name).anchor or ".." in Path(name).parts or not name.endswith(".csv"):
        raise PartwiseError(f"Name the file like 'effects.csv', not {name!r}.")
    emit("export", name=name, text=csv_text(data))


def compare(item: str, ours: pd.Series | pd.DataFrame, published: str, reason: str = "") -> None:
    """Set `ours` beside the figures of `item`, such as "Hijazi 2006, Table 1".

    `published` lists them as printed, between spaces and column by column. `reason` explains a
    difference, and a star marks where it lies.
    """
    if _run.as_published:
        judged = verdicts.against_printed(ours, published.split())
        _verdict(item, judged.verdict, judged.evidence, reason, judged.table)


def compare_study(item: str, tables: Tables, reason: str = "") -> None:
    """As `compare`, for an item that `pw.studies.against_published` knows."""
    judged = verdicts.against_simulated(against_published(item, tables))
    _verdict(item, judged.verdict, judged.evidence, reason, judged.table, folded=True)


def confirm(item: str, claim: str, holds: Any, reason: str = "", simulated: bool = False) -> None:
    """Judge a figure by the `claim` that its authors read from it."""
    if _run.as_published or simulated:
        agreed = verdicts.WITHIN_ERROR if simulated else verdicts.REPRODUCED
        evidence = f"The paper finds that {claim}. {'So do we' if holds else 'We do not'}."
        _verdict(item, agreed if holds else verdicts.DIFFERS, evidence, reason)


def check(text: str, holds: Any) -> None:
    """A claim of the notebook's own, marked as holding or failing."""
    word = "holds" if holds else "fails"
    emit("text", f"{word}: {text}", f'<p class="verdict">{badge(word)} {escape(text)}</p>')


def unavailable(item: str, reason: str) -> None:
    _verdict(item, verdicts.UNAVAILABLE, reason, "")


def _verdict(
    item: str,
    verdict: str,
    evidence: str,
    reason: str,
    pairs: pd.DataFrame | None = None,
    folded: bool = False,
) -> None:
    if verdict == verdicts.DIFFERS:
        evidence += f" {reason or 'The cause is not known.'}"
    html = f"<p><strong>{escape(item)}</strong> {badge(verdict)}<br>{escape(evidence)}</p>"
    if pairs is not None:
        html += folded_table(format_table(pairs), most=0 if folded else 20)
    record = {"item": item, "verdict": verdict, "evidence": evidence}
    emit(
        "verdict", f"{item}: {verdict}. {evidence}", f'<div class="verdict">{html}</div>', **record
    )


@contextmanager
def timed(study: str) -> Iterator[None]:
    """Time a study for `full_run`."""
    start = time.perf_counter()
    yield
    _run.seconds[study] = round(time.perf_counter() - start)


def full_run(study: str, tables: Tables, seed: int) -> Tables:
    """The study at its published size: `tables` if this is such a run, or else the stored one.

    Either way the reader is told which. A full run is exported, to be stored.
    """
    if _run.as_published:
        facts = {"seed": seed, "seconds": _run.seconds[study], "versions": _versions()}
        for name, data in full_runs.as_files(study, tables, **facts).items():
            export(name, data)
        source = f"this run, at the published size (seed {seed})"
    else:
        tables, run, paths = full_runs.load(study)
        for path in paths:
            _checksum(path)
        source = (
            f"the stored full run (seed {run['seed']}, {run['seconds']:,} s, "
            f"{run['versions'].split(', ')[1]}), not from the run above"
        )
    fits, failed = tables["failures"][["fits", "failed"]].sum()
    note(f"The figures below are from {source}. They rest on {fits:,} fits; {failed:,} failed.")
    return tables
