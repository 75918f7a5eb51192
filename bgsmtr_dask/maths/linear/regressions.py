"""The baseline: one least-squares regression for each pair of a variant and a measure."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.linear.tails import log_t_tail


@dataclass(frozen=True)
class Regressions:
    """Slopes and their standard errors (d, c), on `dof` degrees of freedom. NaN for a variant that does not vary."""

    slope: Array
    error: Array
    dof: int

    @property
    def log_p(self) -> Array:
        """Of the two-sided t test."""
        with np.errstate(divide="ignore"):
            return log_t_tail(np.divide(self.slope, self.error, dtype=np.float64), self.dof)

    @property
    def p_value(self) -> Array:
        return np.exp(log_p := self.log_p, out=log_p)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The confidence interval."""
        half = stdtrit(self.dof, (1 + level) / 2) * self.error
        return self.slope - half, np.add(self.slope, half, out=half)


def marginal_regressions(cross: Array, squares: Array, totals: Array, dof: int) -> Regressions:
    """From rows of H (d, c), the diagonals of G (d,) and T (c,), and ν.

    The slope is H_ij/G_ii, and its variance (T_jj − H_ij²/G_ii)/((ν − 1) G_ii).
    """
    squares = np.where(varying(squares), squares, np.nan)[:, None]
    slope = cross / squares
    error = slope * cross  # in place from here on, as this is most of a genome scan's arithmetic
    np.maximum(np.subtract(totals, error, out=error), 0, out=error)
    error /= (dof - 1) * squares
    return Regressions(slope, np.sqrt(error, out=error), dof - 1)


def benjamini_hochberg(p_values: Array, tests: int, alpha: float) -> float:
    """The largest p-value that is selected at the false discovery rate α; −1 if none is.

    `p_values` need hold only those of the `tests` that are at most α, so the rest can stay on disk.
    """
    ranked = np.sort(p_values[p_values <= alpha])
    passed = ranked[ranked <= alpha * np.arange(1, len(ranked) + 1) / max(tests, 1)]
    return float(passed[-1]) if len(passed) else -1.0
