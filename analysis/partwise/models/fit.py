"""The result that all four models return."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import block_diag

from partwise.errors import PartwiseError, check_choice, check_count, check_level
from partwise.models import prediction
from partwise.models.data import ModelData
from partwise.models.summary import Summary, summarize
from partwise.numerics.arrays import Array, strictly_inside
from partwise.numerics.estimator import Block, Estimator, Generative
from partwise.parallel import Seed, generator

PRECISION = "(precision)"
MOST_COEFFICIENTS = 5000


class NoLikelihoodError(PartwiseError, AttributeError):
    """Also an AttributeError, so that `hasattr(fit, "llf")` answers instead of raising."""


class Fit:
    """A converged model, from `dirichlet`, `beta`, `wedderburn` or `logratio`.

    `params` is indexed by (equation, term), and tables keep the index of the fitted rows.
    """

    model: ClassVar[str]
    _title: ClassVar[str]

    # Inside, the last part is the reference and each design is orthogonalized. Only
    # `_to_params` knows the user's reference and units.

    def __init__(self, data: ModelData, reference: int | None, link: str) -> None:
        self._data, self._reference, self.link = data, reference, link
        counts = [len(names) for names in self._equations()]
        size = sum(n * len(design.columns) for n, design in zip(counts, data.designs, strict=True))
        if size > MOST_COEFFICIENTS:
            raise PartwiseError(
                f"The model has {size:,} coefficients, over the limit of {MOST_COEFFICIENTS:,}. "
                "Drop terms, or add rare parts together."
            )
        blocks = [
            Block.orthogonalize(design.matrix, count, data.weights)
            for design, count in zip(data.designs, counts, strict=True)
        ]
        self._estimator = self._build_estimator(blocks)
        self._theta, converged = self._estimator.fit(data.log_y)
        self.converged = bool(converged[0])
        self._check_solution()
        if not self.converged:
            raise PartwiseError(
                f"The {self.model} model did not converge for {self.formula!r}. Drop terms that "
                "few rows support, merge rare levels or parts, or try another model."
            )

    def _equations(self) -> list[list[str]]:
        """The names of the linear predictors on each design."""
        return [[part for i, part in enumerate(self._data.parts) if i != self._reference]]

    def _build_estimator(self, blocks: list[Block]) -> Estimator:
        raise NotImplementedError

    def _check_solution(self) -> None:
        """Raise if the solver ran towards infinity, saying where."""

    def _refit(self, matrices: list[Array]) -> Self:
        """The same model and rows with other design matrices, for tests of terms."""
        pairs = zip(self._data.designs, matrices, strict=True)
        designs = [design.with_matrix(matrix) for design, matrix in pairs]
        return type(self)(replace(self._data, designs=designs), self._reference, self.link)

    @property
    def formula(self) -> str:
        return self._data.formula.text

    @property
    def parts(self) -> list[str]:
        """The columns of `fittedvalues`. For beta regression, the one response."""
        return list(self._data.parts)

    @property
    def reference(self) -> str | None:
        return None if self._reference is None else self._data.parts[self._reference]

    @property
    def cov_type(self) -> str:
        return self._data.cov_type

    @property
    def notes(self) -> list[str]:
        """What was dropped, matched or noticed while fitting."""
        return list(self._data.notes)

    @property
    def nobs(self) -> float:
        """The number of rows fitted, or the sum of their frequency weights."""
        total = self._estimator.total_weight
        return int(total) if total.is_integer() else total

    @cached_property
    def _to_params(self) -> Array:
        changes = [np.eye(block.predictors) for block in self._estimator.blocks]
        if self._reference is not None:
            against_last = np.eye(self._estimator.parts)[:, :-1]
            changes[0] = np.delete(against_last - against_last[self._reference], self._reference, 0)
        pairs = zip(changes, self._estimator.blocks, strict=True)
        return block_diag(*(np.kron(change, block.to_coefficients) for change, block in pairs))

    @cached_property
    def _labels(self) -> pd.MultiIndex:
        labels = [
            (equation, column)
            for equations, design in zip(self._equations(), self._data.designs, strict=True)
            for equation in equations
            for column in design.columns
        ]
        # Levels in order of appearance keep the index sorted, so pandas can slice it silently.
        factorized = [
            pd.factorize(np.array(level, dtype=object)) for level in zip(*labels, strict=True)
        ]
        codes, levels = zip(*factorized, strict=True)
        return pd.MultiIndex(levels, codes, names=["equation", "term"])

    def _covariance_at(self, theta: Array, bread: Array) -> Array:
        estimator, log_y = self._estimator, self._data.log_y
        if self.cov_type == "model":
            return estimator.model_covariance(log_y, theta, bread)[0]
        return estimator.sandwich(estimator.row_scores(log_y, theta), bread, self._data.clusters)[0]

    @cached_property
    def _covariance(self) -> Array:
        bread = self._estimator.bread(self._data.log_y, self._theta)
        return self._covariance_at(self._theta, bread)

    @property
    def _df(self) -> float:
        """Degrees of freedom of the t reference distribution; infinite for the normal."""
        return np.inf

    def _critical_value(self, level: float) -> float:
        check_level(level)
        return float(special.stdtrit(self._df, (1 + level) / 2))

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._to_params @ self._theta[0], self._labels, name="estimate")

    def cov_params(self) -> pd.DataFrame:
        covariance = self._to_params @ self._covariance @ self._to_params.T
        return pd.DataFrame((covariance + covariance.T) / 2, self._labels, self._labels)

    @property
    def bse(self) -> pd.Series:
        variances = np.diag(self.cov_params()).clip(0)
        return pd.Series(np.sqrt(variances), self._labels, name="std_error")

    @property
    def tvalues(self) -> pd.Series:
        return (self.params / self.bse).rename("statistic")

    @property
    def pvalues(self) -> pd.Series:
        tails = special.stdtr(self._df, -self.tvalues.abs().to_numpy())
        return pd.Series(2 * tails, self._labels, name="p_value")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        margin = self._critical_value(1 - alpha) * self.bse
        return pd.DataFrame({"conf_low": self.params - margin, "conf_high": self.params + margin})

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per coefficient, with its test and confidence interval."""
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.concat(columns, axis=1).reset_index()

    def _generative(self, purpose: str) -> Generative:
        """The estimator, for a purpose that needs the model to be a whole distribution."""
        if isinstance(self._estimator, Generative):
            return self._estimator
        raise NoLikelihoodError(
            f"The wedderburn model specifies only means and variances, so it has no likelihood or "
            f"distribution for {purpose}. Compare models with test='wald' or 'score', and check "
            "the fit with pw.plots.residuals and pw.plots.qq."
        )

    @cached_property
    def llf(self) -> float:
        estimator = self._generative("a log-likelihood, AIC or BIC")
        return float(estimator.loglik(self._data.log_y, self._theta)[0])

    @property
    def _n_parameters(self) -> int:
        return self._estimator.size

    @property
    def aic(self) -> float:
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * self._n_parameters - 2 * self.llf

    def _labelled(self, values: Array, index: pd.Index) -> pd.DataFrame | pd.Series:
        """Values by (part, row) as a table, or as a Series for beta regression."""
        if len(self.parts) == 1:
            return pd.Series(values[0], index, name=self.parts[0])
        return pd.DataFrame(values.T, index, self.parts)

    @cached_property
    def _means(self) -> Array:
        return self._estimator.means(self._estimator.predictors(self._theta))[:, 0]

    @property
    def observed(self) -> pd.DataFrame | pd.Series:
        """The closed shares that were fitted."""
        return self._labelled(self._data.shares.copy(), self._data.index)

    @property
    def fittedvalues(self) -> pd.DataFrame | pd.Series:
        return self._labelled(self._means.copy(), self._data.index)

    def residuals(self, kind: str = "pearson") -> pd.DataFrame | pd.Series:
        """Residuals by row and part, or a Series for the kinds with one value per row."""
        check_choice(f"{self.model} residual", kind, self._estimator.residual_kinds)
        values = self._estimator.residuals(kind, self._data.log_y, self._theta)[:, 0]
        if len(values) == 1:
            return pd.Series(values[0], self._data.index, name=kind)
        return self._labelled(values, self._data.index)

    def predict(
        self,
        new: pd.DataFrame | None = None,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame | pd.Series:
        """Shares for new rows (by default the fitted ones), laid out like `fittedvalues`.

        With `interval`, a long table of part, estimate, conf_low and conf_high: "confidence"
        bounds the fitted share, and "prediction" a new observation.
        """
        check_choice("interval", interval, [None, "confidence", "prediction"])
        return prediction.predict(self, new, interval, level)

    def simulate(
        self, n_sim: int | None = None, rng: Seed = None, new: pd.DataFrame | None = None
    ) -> pd.DataFrame | pd.Series:
        """Draw new shares from the fitted distribution, laid out like `fittedvalues`.

        With `n_sim`, that many data sets, stacked under an outer index level "draw".
        """
        estimator = self._generative("simulation")
        count = 1 if n_sim is None else n_sim
        check_count("n_sim", count)
        where, index = prediction.on_rows(self, estimator, new, spread=True)
        log_y = estimator.sampler(self._data.log_y, self._theta, where)(count, generator(rng))
        shares = strictly_inside(np.exp(log_y))
        if n_sim is None:
            return self._labelled(shares[:, 0], index)
        draws = {number: self._labelled(shares[:, number], index) for number in range(count)}
        return pd.concat(draws, names=["draw"])

    def summary(self) -> Summary:
        """The fit as text, which a notebook shows as a table."""
        return summarize(self)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
