"""Regression on compositions: shares of a whole.

The public interface is the `__all__` of this module, `plots`, `studies` and `workbook`.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from partwise import plots, studies
    from partwise.datasets import load_dataset
    from partwise.diagnostics.bootstrap import bootstrap_residuals
    from partwise.diagnostics.envelope import Envelope, envelope
    from partwise.diagnostics.goodness import distance, r_squared
    from partwise.diagnostics.influence import influence
    from partwise.errors import PartwiseError, PartwiseWarning
    from partwise.inference.curves import effect_curve
    from partwise.inference.effects import marginal_effects, ratios
    from partwise.inference.hypotheses import Comparison, anova, compare
    from partwise.models.beta import beta
    from partwise.models.dirichlet import dirichlet
    from partwise.models.fit import Fit
    from partwise.models.logratio import logratio
    from partwise.models.wedderburn import wedderburn
    from partwise.tables.read import read_table
    from partwise.zeros import replace_zeros

# Names load on first use, so that the command line starts without NumPy, pandas or numba.
_MODULES = {
    "datasets": ["load_dataset"],
    "diagnostics.bootstrap": ["bootstrap_residuals"],
    "diagnostics.envelope": ["Envelope", "envelope"],
    "diagnostics.goodness": ["distance", "r_squared"],
    "diagnostics.influence": ["influence"],
    "errors": ["PartwiseError", "PartwiseWarning"],
    "inference.curves": ["effect_curve"],
    "inference.effects": ["marginal_effects", "ratios"],
    "inference.hypotheses": ["Comparison", "anova", "compare"],
    "models.beta": ["beta"],
    "models.dirichlet": ["dirichlet"],
    "models.fit": ["Fit"],
    "models.logratio": ["logratio"],
    "models.wedderburn": ["wedderburn"],
    "tables.read": ["read_table"],
    "zeros": ["replace_zeros"],
}

__all__ = [
    "Comparison",
    "Envelope",
    "Fit",
    "PartwiseError",
    "PartwiseWarning",
    "anova",
    "beta",
    "bootstrap_residuals",
    "compare",
    "dirichlet",
    "distance",
    "effect_curve",
    "envelope",
    "influence",
    "load_dataset",
    "logratio",
    "marginal_effects",
    "plots",
    "r_squared",
    "ratios",
    "read_table",
    "replace_zeros",
    "studies",
    "wedderburn",
]


def __getattr__(name: str) -> Any:
    if name in ("plots", "studies"):
        return importlib.import_module(f"partwise.{name}")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"partwise.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'partwise' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
