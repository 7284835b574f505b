"""Judging our figures against published ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from partwise.errors import PartwiseError
from partwise.formatting import number
from partwise.studies._moments import JACKKNIFE_GROUPS

REPRODUCED, WITHIN_ERROR = "reproduced", "within Monte Carlo error"
DIFFERS, UNAVAILABLE = "differs", "data not available"
_FALSE_ALARMS = 0.01  # for a whole table


@dataclass(frozen=True, eq=False)
class Verdict:
    verdict: str
    evidence: str
    table: pd.DataFrame


def against_printed(ours: pd.Series, printed: list[str]) -> Verdict:
    """Each value must round to the printed one, whose digits the text preserves."""
    if len(printed) != len(ours):
        raise PartwiseError(f"There are {len(printed)} published values for {len(ours)} of ours.")
    decimals = np.array([len(text.partition(".")[2]) for text in printed])
    gaps = np.abs(ours.to_numpy(float) - np.array(printed, dtype=float))
    agrees = gaps <= 0.5 * 10.0**-decimals * (1 + 1e-9)
    shown = [number(value, int(places) + 1) for value, places in zip(ours, decimals, strict=True)]
    table = pd.DataFrame({"published": printed, "ours": shown, "agrees": agrees}, ours.index)
    evidence = f"{agrees.sum()} of {len(ours)} values agree to the printed digits."
    if agrees.all():
        return Verdict(REPRODUCED, evidence, table)
    return Verdict(DIFFERS, f"{evidence} The largest gap is {gaps.max():.2g}.", table)


def against_simulated(pairs: pd.DataFrame) -> Verdict:
    """`pairs` is from `studies.against_published`. The bound is Bonferroni's, on the t
    distribution because the Monte Carlo errors are estimates themselves."""
    bound = special.stdtrit(JACKKNIFE_GROUPS - 1, 1 - _FALSE_ALARMS / 2 / len(pairs))
    shortfall = pairs["published"] - pairs["ours"]
    gaps = shortfall.abs()
    table = pairs[["published", "ours", "mc_error"]].rename(columns={"mc_error": "error of gap"})
    if "at_least" in pairs:
        gaps = gaps.where(~pairs["at_least"], shortfall)
        table.insert(0, "claim", np.where(pairs["at_least"], "at least", "about"))
    agrees = gaps <= pairs["rounding"] + bound * pairs["mc_error"]
    evidence = f"{agrees.sum()} of {len(pairs)} values lie within {bound:.1f} standard errors."
    table = table.assign(agrees=agrees).sort_values("agrees", kind="stable")
    return Verdict(WITHIN_ERROR if agrees.all() else DIFFERS, evidence, table)
