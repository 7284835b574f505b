"""Notebook outputs that carry a record for the report. All text is escaped here."""

import base64
import io
import warnings
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display
from PIL import Image

from partwise.errors import warn
from partwise.formatting import html_table
from partwise.workbook.records import KEY

_DPI = 170


def emit(kind: str, text: str = "", html: str = "", /, **record: Any) -> None:
    """`text` is what nbval compares and a terminal shows. The record is never compared."""
    data = {"text/plain": text}
    if html:  # the class keeps Jupyter from reading a user's "$" as mathematics
        data["text/html"] = f'<div class="mathjax_ignore">{html}</div>'
    display(data, raw=True, metadata={KEY: {"kind": kind, **record}})


def paragraph(text: str, look: str = "") -> str:
    return f"""<p{f' class="{look}"' if look else ""}>{escape(text)}</p>"""


def badge(verdict: str) -> str:
    return f'<span class="badge {verdict.split()[0]}">{verdict}</span>'


def folded_table(cells: pd.DataFrame, most: int) -> str:
    if len(cells) <= most:
        return html_table(cells)
    return f"<details><summary>Show the {len(cells):,} rows</summary>{html_table(cells)}</details>"


def emit_figure(figure: Any, caption: str, alt: str, lead: bool) -> None:
    full, small = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(
            full, format="png", dpi=_DPI, facecolor="white", pil_kwargs={"compress_level": 0}
        )
    plt.close(figure)
    for message in {str(each.message) for each in caught}:
        missing = "missing from font" in message
        warn("The plots' font lacks some characters of your labels." if missing else message)
    # A palette makes the file three times smaller, and this method keeps white white.
    image = (
        Image.open(full)
        .convert("RGB")
        .quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    image.save(small, "PNG")
    record = {"kind": "figure", "caption": caption, "alt": alt, "lead": lead}
    display(
        {"image/png": base64.b64encode(small.getvalue()).decode(), "text/plain": alt},
        raw=True,
        metadata={KEY: record, "image/png": {"width": 720}},
    )
    emit("caption", caption, f"<small>{escape(caption)}</small>")
