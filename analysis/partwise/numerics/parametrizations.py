"""The Dirichlet's parametrizations: means with a precision, or the shapes themselves."""

import numpy as np

from partwise.numerics.arrays import Array
from partwise.numerics.dirichlet import DirichletEstimator, LogShapeTerms


class MeanDirichlet(DirichletEstimator):
    """Pereira and Cai 2: logratios of the means, then the log precision."""

    def shapes(self, eta: Array) -> Array:
        shapes = np.exp(eta)
        precision = shapes[-1].copy()
        shapes[-1] = 1
        shapes *= precision / shapes.sum(axis=0)
        return shapes

    def predictors_for(self, means: Array, precision: Array) -> Array:
        return np.log(np.concatenate([means[:-1] / means[-1], precision[None]]))

    def chain(self, eta: Array, terms: LogShapeTerms) -> tuple[Array, list[Array]]:
        # log α_j = η_j - log Σ exp η + log φ
        means, curvature = terms.shapes[:-1] / terms.precision, terms.curvature[:-1]
        total_curvature = terms.curvature.sum(axis=0)
        total_residual = terms.residual_score.sum(axis=0)
        score: Array = np.empty(eta.shape)
        score[-1] = terms.score.sum(axis=0)
        score[:-1] = terms.score[:-1] - means * score[-1]

        # Between means the information is diag(own) + μ mixed' + mixed μ'.
        mixed = means * (0.5 * (total_curvature - total_residual)) - curvature
        own = curvature + means * total_residual
        entries: list[Array] = []
        for j in range(len(means)):
            row = np.empty(eta[j:].shape)
            np.add(means[j] * mixed[j:], mixed[j] * means[j:], out=row[:-1])
            row[0] += own[j]
            np.subtract(curvature[j], means[j] * total_curvature, out=row[-1])
            entries.append(row)
        entries.append((total_curvature - terms.coupling * terms.precision**2)[None])
        return score, entries


class LogShapeDirichlet(DirichletEstimator):
    """One linear predictor for the logarithm of each shape."""

    def shapes(self, eta: Array) -> Array:
        return np.exp(eta)

    def predictors_for(self, means: Array, precision: Array) -> Array:
        return np.log(means * precision)

    def means(self, eta: Array) -> Array:
        shapes = self.shapes(eta)
        return shapes / shapes.sum(axis=0)

    def log_mean_slopes(self, eta: Array, part: int) -> Array:
        slopes = -self.means(eta)
        slopes[part] += 1
        return slopes

    def chain(self, eta: Array, terms: LogShapeTerms) -> tuple[Array, list[Array]]:
        return terms.score, _diagonal_less_outer(terms.curvature, terms.coupling, terms.shapes)


class IdentityShapeDirichlet(LogShapeDirichlet):
    """Hijazi's model: each shape is its linear predictor, and undefined unless positive."""

    longest_step = np.inf  # the coefficients are on the scale of the shapes

    def shapes(self, eta: Array) -> Array:
        return np.where(eta > 0, eta, np.nan)

    def predictors_for(self, means: Array, precision: Array) -> Array:
        return means * precision

    def log_mean_slopes(self, eta: Array, part: int) -> Array:
        return super().log_mean_slopes(eta, part) / eta

    def chain(self, eta: Array, terms: LogShapeTerms) -> tuple[Array, list[Array]]:
        diagonal = (terms.curvature + terms.residual_score) / eta**2
        return terms.score / eta, _diagonal_less_outer(diagonal, terms.coupling, np.ones(eta.shape))


def _diagonal_less_outer(diagonal: Array, scale: Array, vector: Array) -> list[Array]:
    entries = [-(scale * vector[j]) * vector[j:] for j in range(len(vector))]
    for row, own in zip(entries, diagonal, strict=True):
        row[0] += own
    return entries
