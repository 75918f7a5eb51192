"""The Gibbs sampler: which sweep to use and how often, where chains start, and a run of draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator, standard_normals
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.joint import JointSweep
from bgsmtr_dask.maths.shrinkage.modes import mix_sides

_PILOT_SWEEPS = 24
# With s = max ω̄²/ω², about s/1.1 − 1 spectral sweeps make half an effective draw of the slowest rows.
_RATIO_PER_SWEEP = 1.1


@dataclass(frozen=True)
class Schedule:
    """The update (`spectral` or `joint`), its sweeps an iteration, and a rough time for one iteration."""

    update: str
    sweeps: int
    seconds: float


def choose_schedule(anchor: Anchor, update: str = "auto") -> Schedule:
    """The cheaper way to an iteration that is worth about half an independent draw.

    A short pilot run measures s, by which the spectral sweep slows. Costs come from operation counts and not
    from a clock, so that the choice, and with it the draws, can be repeated.
    """
    rng = generator(0)
    root, sweep = anchor.noise.draw_root(rng), _spectral(anchor)
    state = State(*variational_deviation(anchor, root, rng), root, anchor.scales)
    ratios = []
    for _ in range(_PILOT_SWEEPS):
        state = sweep(state, rng)
        ratios.append(largest_ratio(anchor, state))
    factorisations = len(np.unique(anchor.prior.modes.precision))
    shape = (*anchor.vectors.shape, anchor.prior.measures)
    return _cheaper(update, np.median(ratios[_PILOT_SWEEPS // 3 :]), shape, factorisations, anchor.complete)


def expected_schedule(variants: int, rank: int, measures: int, update: str) -> Schedule:
    """From the shape alone. s is taken from the least of so many ω² under their prior, Gamma((c + 1)/2)."""
    from scipy.special import gammaincinv

    form = (measures + 1) / 2
    ratio = form / gammaincinv(form, 1 / (variants + 1))
    return _cheaper(update, ratio, (variants, rank, measures), max(1, measures // 2), rank == variants)


def _cheaper(update: str, ratio: float, shape: tuple[int, ...], factorisations: int, is_complete: bool) -> Schedule:
    (d, p, c), sweeps = shape, max(1, math.ceil(ratio / _RATIO_PER_SWEEP - 1))
    spectral = 2e-4 + d * p * (4 * c + 40) / 8e10 + 1.5e-8 * d * c
    joint = 3e-4 + factorisations * (1e-4 + p**3 / 7e10) + d * p * (8 * c + 40) / 3e10 + 5e-8 * d * c
    joint += 0 if is_complete else d * p * p / 3e10
    options = [Schedule("spectral", sweeps, sweeps * spectral), Schedule("joint", 1, joint)]
    return min((option for option in options if update in ("auto", option.update)), key=lambda option: option.seconds)


def _spectral(anchor: Anchor) -> Callable[[State, np.random.Generator], State]:
    from bgsmtr_dask.maths.shrinkage.spectral import spectral_sweep  # with its kernels

    return partial(spectral_sweep, anchor)


def largest_ratio(anchor: Anchor, state: State) -> float:
    return float((anchor.variances / anchor.prior.shrinkage.variances(state.scales)).max())


def variational_deviation(anchor: Anchor, root: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """δ and V'δ, drawn from the posterior under Ω̄ at Σ = root · root'."""
    noise = mix_sides(root, standard_normals(rng, anchor.mean.shape))
    along = anchor.project(noise)
    projected = along / np.sqrt(1 + anchor.gains)
    return noise + anchor.expand(projected - along), projected


def dispersed_start(anchor: Anchor, rng: np.random.Generator) -> State:
    """A start around the variational fit, but well outside its bulk, so that R-hat can tell a chain that is stuck."""
    root = anchor.noise.draw_root(rng) * np.exp(0.2 * rng.standard_normal((len(anchor.mean), 1)))
    scales = anchor.scales * np.exp(0.3 * rng.standard_normal() + 0.3 * rng.standard_normal(len(anchor.scales)))
    return State(*variational_deviation(anchor, 2 * root, rng), root, scales)


@dataclass(frozen=True)
class Sampler:
    anchor: Anchor
    schedule: Schedule
    sweep: Callable[[State, np.random.Generator], State]

    @classmethod
    def at(cls, anchor: Anchor, schedule: Schedule) -> "Sampler":
        return cls(anchor, schedule, JointSweep.at(anchor) if schedule.update == "joint" else _spectral(anchor))

    def advance(self, state: State, iterations: int, rng: np.random.Generator) -> State:
        for _ in range(iterations * self.schedule.sweeps):
            state = self.sweep(state, rng)
        return state
