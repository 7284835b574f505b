"""The papers' simulation studies and numerical checks. Each study returns a dict of tables."""

from partwise.studies import theory
from partwise.studies._beta_residuals import beta_residuals
from partwise.studies._efficiency import dirichlet_efficiency, lognormal_efficiency
from partwise.studies._normality import normality
from partwise.studies._power import power
from partwise.studies._published import against_published
from partwise.studies._runner import Workers

__all__ = [
    "Workers",
    "against_published",
    "beta_residuals",
    "dirichlet_efficiency",
    "lognormal_efficiency",
    "normality",
    "power",
    "theory",
]
