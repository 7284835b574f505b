"""What the Dirichlet and beta fits share: saying why a likelihood has no maximum."""

import numpy as np

from partwise.errors import PartwiseError, name_rows
from partwise.models.fit import Fit
from partwise.numerics.dirichlet import RUNAWAY_PRECISION, DirichletEstimator


class ShapeFit(Fit):
    _estimator: DirichletEstimator

    def _check_solution(self) -> None:
        if self.converged:
            return
        with np.errstate(all="ignore"):
            precision = self._estimator.shapes(self._estimator.predictors(self._theta)).sum(axis=0)
        runaway = precision[0] >= RUNAWAY_PRECISION
        if runaway.any():
            raise PartwiseError(
                "There is no finite estimate: the model can pass exactly through "
                f"{name_rows(self._data.index[runaway])}, so the precision grows without bound "
                "there. Drop terms (first those of the precision), merge rare levels or add rows."
            )
        if self.link == "identity":
            raise PartwiseError(
                "The dirichlet model did not converge with the identity link, which needs every "
                "shape to stay positive. Give each part an intercept, or use link='log'."
            )
