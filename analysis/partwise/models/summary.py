"""A fit as text and as HTML."""

from html import escape
from typing import TYPE_CHECKING

from partwise.formatting import format_table, html_table, number, text_table

if TYPE_CHECKING:
    from partwise.models.fit import Fit

_ERRORS = {"model": "model-based", "robust": "sandwich", "cluster": "cluster-robust"}


class Summary(str):
    """Text that prints without quotes, and that a notebook shows as HTML."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summarize(fit: "Fit") -> Summary:
    facts = [f"{fit.nobs:,} observations", f"{fit.link} link"]
    if fit.reference is not None and fit.model != "beta":
        facts[1] = f"reference part {fit.reference}"
    facts.append(f"{_ERRORS[fit.cov_type]} standard errors")
    lines = [f"Formula: {fit.formula}", ", ".join(facts)]
    if hasattr(fit, "llf"):
        lines.append(
            f"Log-likelihood {number(fit.llf, 3)}, AIC {number(fit.aic, 2)}, "
            f"BIC {number(fit.bic, 2)}"
        )
    cells = format_table(fit.tidy().set_index(["equation", "term"]))
    summary = Summary("\n".join([fit._title, *lines, "", text_table(cells), *fit.notes]))
    heading = "<br>".join([f"<strong>{fit._title}</strong>", *map(escape, lines)])
    notes = "".join(f"<p>{escape(note)}</p>" for note in fit.notes)
    summary.html = f'<div class="mathjax_ignore"><p>{heading}</p>{html_table(cells)}{notes}</div>'
    return summary
