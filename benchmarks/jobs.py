"""The data and the partwise calls that the benchmarks time. Import this before NumPy."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import statistics  # noqa: E402
import time  # noqa: E402
from collections.abc import Callable  # noqa: E402

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

import partwise as pw  # noqa: E402

SMALL_FORMULA = "y1 + y2 + y3 ~ x1 + x2 | x1 + x2"


def small_table() -> pd.DataFrame:
    """One data set of Pereira and Cai's scenario 1a with 20 rows."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(20, 2))
    odds = np.exp(np.c_[np.zeros(20), -0.3 + x @ [[1.0, -0.5], [-0.5, 1.0]]])
    return _table(x, rng.gamma(np.exp(3) * odds / odds.sum(axis=1, keepdims=True)))


def large_table(rows: int, parts: int = 5, covariates: int = 5) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, covariates))
    odds = np.exp(x @ rng.normal(0, 0.2, (covariates, parts)))
    precision = 4 * parts * np.exp(0.3 * x[:, :1])
    return _table(x, rng.gamma(precision * odds / odds.sum(axis=1, keepdims=True)))


def _table(x: np.ndarray, amounts: np.ndarray) -> pd.DataFrame:
    shares = amounts / amounts.sum(axis=1, keepdims=True)
    columns = {f"y{j + 1}": column for j, column in enumerate(shares.T)}
    return pd.DataFrame(columns | {f"x{j + 1}": column for j, column in enumerate(x.T)})


def fit_large(model: str, table: pd.DataFrame) -> pd.DataFrame:
    """A whole fit by formula, with standard errors."""
    parts = "y1" if model == "beta" else " + ".join(table.filter(like="y"))
    precision = "" if model == "wedderburn" else " | x1"
    formula = f"{parts} ~ {' + '.join(table.filter(like='x'))}{precision}"
    return getattr(pw, model)(formula, table).tidy()


def seconds(call: Callable[[], object], repeats: int = 7) -> float:
    """The median time, after one call to warm up."""
    call()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)
