"""Kriging's restricted likelihood, and a Newton-like search for its maximum.

The search uses the average information matrix (Gilmour, Thompson and Cullis, 1995) as its
curvature. It costs little more than the gradient, and saves most of a quasi-Newton method's steps.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from designpoint._core.bfgs import bfgs_update
from designpoint._core.errors import ConvergenceError
from designpoint._core.types import Array

from . import kernels
from .kernels import KERNELS

VISIBLE_MISS = 1e-4
"""With very long length scales the jitter acts as noise. It counts as such once the fit misses the
runs by this fraction of the outputs' standard deviation."""
LOG_THETA = (math.log(1e-6), math.log(1e3))
_LOG_NUGGETS = (math.log(1e-16), math.log(1e3))
_LOG_VARIANCES = (math.log(1e-8), math.log(1e14))
_WARPING = (-0.95, 0.95)
_WARPING_STD = 0.2
_MAX_STEPS = 60


class Hyperparameters(NamedTuple):
    """A kernel's name and parameters. ``nugget`` is the noise's variance over the process's.

    θ holds the inverse length scales. Input ``warping`` w lets a length scale change along its
    variable: the kernel sees z + w √(1 + z²). That is smooth, and rises with z everywhere as long
    as w is between -1 and 1.
    """

    kernel: str
    log_theta: Array
    nugget: float
    warping: Array | None = None

    def theta(self) -> Array:
        """Return the factors of the variables, as a column."""
        return np.asarray(KERNELS[self.kernel].unit * np.exp(self.log_theta))[:, None]

    def place(self, z: Array) -> Array:
        """Return the points as the kernel sees them."""
        return (z if self.warping is None else z + self.warping[:, None] * _warp(z)) * self.theta()

    def stretch(self, z: Array) -> Array:
        """Return the derivatives of `place`."""
        return self.theta() * (
            1 if self.warping is None else 1 + self.warping[:, None] * z / _warp(z)
        )


def _warp(z: Array) -> Array:
    return np.asarray(np.sqrt(1 + z * z))


class TrainingData(NamedTuple):
    """Scaled points and the trend's terms (a row per variable or term), and the outputs."""

    z: Array
    trend: Array
    y: Array


class Factorization:
    """The correlation matrix K = UᵀU, and the generalised least squares for the trend."""

    def __init__(
        self, sample: TrainingData, settings: Hyperparameters, *, jitter: float | None = None
    ) -> None:
        self.settings, self.kernel = settings, KERNELS[settings.kernel]
        self.points = settings.place(sample.z)
        n = len(sample.y)
        # Just above the round-off of the factorisation, so that repeated points are harmless.
        self.jitter = 4.4e-16 * max(n, 20) if jitter is None else jitter
        self.factor = self._factorise(n)
        self._diagonal: Array | None = None
        white = blas.dtrsm(1.0, self.factor, np.vstack([sample.trend, sample.y]).T, trans_a=1)
        packed, reflectors, _, _ = lapack.dgeqrf(white)
        p = len(sample.trend)
        self.trend_factor, self.trend_rhs = packed[:p, :p].copy(order="F"), packed[:p, p].copy()
        self.squares, self.freedom = max(packed[p, p] ** 2, 1e-300), n - p
        signed_norm = packed[p, p]
        basis = lapack.dorgqr(packed, reflectors)[0]
        self.trend_basis = basis[:, :p]
        self.white_residual = basis[:, p] * signed_norm
        diagonals = np.concatenate([self.factor.diagonal(), self.trend_factor.diagonal()])
        self.log_determinant = 2 * float(np.log(np.abs(diagonals)).sum())

    def _factorise(self, n: int) -> Array:
        matrix, (form, square, _) = np.zeros((n, n)), self.kernel
        for _ in range(8):
            kernels.correlate(form, square, self.points, self.points, True, matrix)
            matrix.flat[:: n + 1] += self.jitter + self.settings.nugget
            factor, failed = lapack.dpotrf(matrix.T, overwrite_a=1, clean=0)
            if not failed:
                return np.asarray(factor)
            self.jitter *= 10
        raise ConvergenceError("Kriging's correlation matrix is not positive definite.")

    def weights(self) -> Array:
        """Return K⁻¹ times the residuals about the trend."""
        return np.asarray(blas.dtrsv(self.factor, self.white_residual))

    def precision(self) -> Array:
        """Return the lower triangle of K⁻¹ with the trend projected out."""
        inverse = lapack.dpotri(self.factor)[0]
        spread = blas.dtrsm(1.0, self.factor, self.trend_basis)
        lower = np.asarray(blas.dsyrk(-1.0, spread, beta=1.0, c=inverse, overwrite_c=1).T)
        self._diagonal = lower.diagonal().copy()
        return lower

    def precision_diagonal(self) -> Array:
        """Return the diagonal of `precision`, which is clipped where round-off is all it holds."""
        if (diagonal := self._diagonal) is None:
            inverse = lapack.dtrtri(self.factor)[0]
            spread = inverse @ self.trend_basis
            diagonal = np.einsum("ij,ij->i", inverse, inverse) - (spread**2).sum(axis=1)
        return np.asarray(np.maximum(diagonal, 1e-14 * diagonal.max()))


class Likelihood:
    """Minus the log likelihood, of log θ, the warping and the log nugget.

    ``noise`` is the known standard deviation, or None to estimate it; 0 leaves the nugget out.
    The process variance is at its best value, except where a known noise ties it to the nugget.
    The warping, if ``warped``, has a normal prior, which keeps it small unless the runs need it.
    """

    def __init__(
        self, sample: TrainingData, kernel: str, noise: float | None, warped: bool
    ) -> None:
        self.sample, self.kernel, self.noise = sample, kernel, noise
        self.d = len(sample.z)
        self._warping = np.arange(self.d, self.d * (1 + warped))
        bounds = [LOG_THETA] * self.d + [_WARPING] * len(self._warping)
        if noise is None:
            bounds.append(_LOG_NUGGETS)
        elif noise:
            least, most = (2 * math.log(noise) - end for end in reversed(_LOG_VARIANCES))
            bounds.append((least, most))
        self.lower, self.upper = np.transpose(bounds)

    def pack(self, settings: Hyperparameters) -> Array:
        """Return the vector of parameters, inside its bounds."""
        tail = [] if self.noise == 0 else [math.log(max(settings.nugget, 1e-300))]
        warping = np.empty(0) if settings.warping is None else settings.warping
        return np.asarray(np.clip([*settings.log_theta, *warping, *tail], self.lower, self.upper))

    def variance(self, system: Factorization) -> float:
        """Return the process variance."""
        if self.noise:
            return self.noise**2 / system.settings.nugget
        return float(system.squares / system.freedom)

    def value(self, parameters: Array) -> tuple[float, Factorization]:
        """Return the value, and the system from which `derivatives` continues."""
        nugget = 0.0 if self.noise == 0 else math.exp(parameters[-1])
        warping = parameters[self._warping]
        given = warping if len(warping) else None
        settings = Hyperparameters(self.kernel, parameters[: self.d], nugget, given)
        system = Factorization(self.sample, settings)
        variance = self.variance(system)
        misfit = system.squares / variance + system.freedom * math.log(variance)
        return (misfit + system.log_determinant + warping @ warping / _WARPING_STD**2) / 2, system

    def derivatives(self, system: Factorization) -> tuple[Array, Array]:
        """Return the gradient and the average information."""
        weights, precision = system.weights(), system.precision()
        form, square, _ = system.kernel
        moves, warping = [system.points], system.settings.warping
        if warping is not None:
            moves.append(_warp(self.sample.z) * system.settings.theta())
        traces, products = kernels.derivatives(
            form, square, system.points, np.array(moves), precision, weights
        )
        if self.noise != 0:
            nugget = system.settings.nugget
            trace, product = nugget * precision.trace(), nugget * weights
            if self.noise:
                trace -= system.freedom
                product -= blas.dtrmv(system.factor, system.white_residual, trans=1)
            traces, products = np.append(traces, trace), np.vstack([products, product])
        white = blas.dtrsm(1.0, system.factor, products.T, trans_a=1)
        white -= system.trend_basis @ (system.trend_basis.T @ white)
        pulls, variance = system.white_residual @ white, self.variance(system)
        if not self.noise:
            white -= np.outer(system.white_residual, pulls / system.squares)
        gradient, curvature = (traces - pulls / variance) / 2, white.T @ white / (2 * variance)
        if warping is not None:
            gradient[self._warping] += warping / _WARPING_STD**2
            curvature[self._warping, self._warping] += 1 / _WARPING_STD**2
        return gradient, curvature


def maximise(likelihood: Likelihood, start: Hyperparameters) -> tuple[float, Factorization]:
    """Search from ``start``. Return minus the log likelihood at its maximum, and its factors."""
    here = likelihood.pack(start)
    value, system = likelihood.value(here)
    # Gains far below the likelihood's own sampling scatter do not improve the predictions.
    enough = 0.02 + 1e-3 * system.freedom
    radius = 1.0
    # The latest points and gradients of an unbroken series of steps that proved too short.
    trail: list[tuple[Array, Array]] = []
    for _ in range(_MAX_STEPS):
        gradient, curvature = likelihood.derivatives(system)
        trail = [*trail[-3:], (here, gradient)]
        curvature = _secant_corrected(curvature, trail)
        for _ in range(4):
            room = likelihood.lower - here, likelihood.upper - here
            step = _step(gradient, curvature, radius, *room)
            predicted = -step @ (gradient + curvature @ step / 2)
            if predicted < enough / 4:
                return value, system
            trial, trial_system = likelihood.value(here + step)
            if trial < value:
                break
            radius = min(radius, np.abs(step).max()) / 3
        else:
            break
        gain = value - trial
        here, value, system = here + step, trial, trial_system
        if gain < enough and predicted < 2 * enough:
            break
        if gain < 1.3 * predicted:
            trail = []
        if gain > 0.6 * predicted:
            radius = min(2 * radius, 2.0)
        elif gain < 0.25 * predicted:
            radius /= 2
    return value, system


def _secant_corrected(curvature: Array, trail: list[tuple[Array, Array]]) -> Array:
    """Lower the curvature to what the last steps met.

    Where the kernel suits the runs badly, the average information overstates it many times.
    """
    for (start, before), (end, after) in itertools.pairwise(trail):
        step, change = end - start, after - before
        if step @ change < step @ curvature @ step:
            curvature = bfgs_update(curvature, step, change)
    return curvature


def _step(gradient: Array, curvature: Array, radius: float, down: Array, up: Array) -> Array:
    """Return a Newton step, damped so that no parameter moves much beyond ``radius``."""
    free = np.where(gradient > 0, down < -1e-9, up > 1e-9)
    step = np.zeros(len(gradient))
    if free.any():
        slope, matrix = gradient[free], curvature[free][:, free]
        damping = np.abs(slope) / (2 * radius) + 1e-9 * matrix.diagonal() + 1e-12
        for _ in range(6):
            move = -np.linalg.solve(matrix + np.diag(damping), slope)
            if (excess := np.abs(move) / radius).max() < 1.5:
                break
            raised = (damping + 1e-3 * matrix.diagonal()) * 2 * excess
            damping = np.where(excess > 1, raised, damping)
        step[free] = move / max(1, excess.max() / 1.5)
    return np.asarray(np.clip(step, down, up))
