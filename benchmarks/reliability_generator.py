"""Seeded reliability problems that behave as solvers do, with exact answers.

Every mode fails once one load passes a threshold that depends on the other variables. So pf is
the mean of that load's tail probability, a smooth integral that Sobol points give to about 0.2%.
The library sees the modes through a solver that hides them in their least, and may distort the
margin, put a jump in it, add noise, or give only a verdict. None of that moves the limit state.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.stats import ortho_group, qmc
from solver_outputs import noise_at

import designpoint as dp

KINDS = ("smooth", "distorted", "jump", "hidden", "noisy", "mixed")
"""Seed s has kind s mod 6, with 2 to 20 variables. In "mixed" each trait has an even chance."""
_FORMS = (
    lambda capacity, load: capacity - load,
    lambda capacity, load: capacity / load - 1,
    lambda capacity, load: 1 - load / capacity,
)
_DISTORTIONS = {
    "decades": lambda g, a: np.expm1(np.minimum(2 * a * g, 300)),
    "run-away": lambda g, a: -np.expm1(np.minimum(-a * g, 300)),
    "saturated": lambda g, a: np.tanh(a * g / 2),
    "both tails": lambda g, a: np.sinh(np.clip(a * g, -300, 300)),
    "power": lambda g, a: np.sign(g) * np.abs(g) ** (a**2 + 0.1),
    "capped": lambda g, a: np.clip(g, -a, 3 * a),
}


class Case:
    """One problem. ``kind`` may also be "verdict" (2 to 6 variables) or "wide" (50 to 200)."""

    def __init__(self, seed, kind=None):
        rng = self.rng = np.random.default_rng([seed, 17])
        self.name, self.kind = seed, kind or KINDS[seed % len(KINDS)]
        mixed = self.kind == "mixed"
        traits = {name for name in KINDS if name == self.kind or (mixed and rng.random() < 0.5)}
        sizes = {"verdict": (2, 7), "wide": (50, 201)}
        n = int(rng.integers(*sizes.get(self.kind, (2, 11) if rng.random() < 0.7 else (11, 21))))
        self.family = "rotated" if kind == "wide" else rng.choice(["power", "sum", "rotated"])
        self.n_modes = int(rng.integers(2, 6)) if "hidden" in traits else 1
        self.distortion = rng.choice(list(_DISTORTIONS)) if "distorted" in traits else None
        self.strength = rng.uniform(0.5, 1.5)
        self.jump = rng.uniform(1, 8) if "jump" in traits else 0
        self.jump_at = rng.choice([0, 0, rng.uniform(-1, 1.5)])
        self.jump_slopes = rng.choice([0, 0.05]) * rng.standard_normal(n) / n**0.5
        self.noise = rng.choice([0.003, 0.01, 0.03]) if "noisy" in traits else 0
        self.unit = 10.0 ** rng.integers(-3, 7)
        self._draw_inputs(n)
        self._draw_modes(n)
        self.pf = self._integrate()
        self.beta = -special.ndtri(self.pf)

    def _draw_inputs(self, n):
        rng, self.rotation = self.rng, np.eye(n)
        if self.family == "rotated":
            marginals, self.rotation = [dp.Normal(0, 1)] * n, ortho_group.rvs(n, random_state=rng)
        else:
            load = rng.choice([dp.Gumbel, dp.LogNormal])(1, cov=rng.uniform(0.1, 0.25))
            families = rng.choice([dp.Normal, dp.LogNormal, dp.LogNormal, dp.Weibull], n - 1)
            marginals = [load, *(family(1, cov=rng.uniform(0.03, 0.1)) for family in families)]
        self.inputs = dp.Inputs({f"x{i}": marginal for i, marginal in enumerate(marginals)})
        self.load, self.others = marginals[0], marginals[1:]

    def _draw_modes(self, n):
        """Draw each mode's capacity, and scale it to a β near the first mode's."""
        rng = self.rng
        # The rest are idle, or in a rotated problem, idle directions.
        k = min(n - 1, int(rng.integers(1, 4))) if self.family == "rotated" else n - 1
        k = k if rng.random() < 0.5 or self.family == "rotated" else int(rng.integers(1, k + 1))
        self.k, self.others = k, self.others[:k]
        self.shapes = [getattr(self, f"_{self.family}")(k) for _ in range(self.n_modes)]
        self.form = _FORMS[0 if self.family == "rotated" else rng.integers(3)]
        self.sizes = rng.uniform(0.6, 1.6, self.n_modes) ** rng.integers(2)
        betas = rng.uniform(2, 4.8) + np.r_[0, rng.uniform(0, 1, self.n_modes - 1)]
        self.levels, self.centers = np.zeros(self.n_modes), np.zeros((self.n_modes, k))
        for j, beta in enumerate(betas):
            bracket = (-3, 30) if self.family == "rotated" else (-0.5, 4)
            optimize.brentq(lambda v, j=j, b=beta: self._distance(j, v) - b, *bracket, xtol=0.02)
        steps = 1e-3 * np.eye(k + 1)
        point = np.r_[self._thresholds(self.centers[:1])[0, 0], self.centers[0]]
        ahead, behind = (self._modes(self._physical(point + s))[:, 0] for s in (steps, -steps))
        self.sizes /= np.linalg.norm(ahead - behind) / 2e-3

    def _power(self, k):
        powers = self.rng.choice([-1, -0.5, 0, 0.5, 1, 1, 2, 3], k) * min(1, 2.5 / k**0.5)
        return lambda x: np.prod(np.maximum(x, 1e-3) ** powers, axis=1)

    def _sum(self, k):
        terms = [self._power(k) if self.rng.random() < 0.4 else None for _ in range(2)]
        weights = self.rng.dirichlet(np.full(k, 0.5))
        return lambda x: np.abs(x) @ weights + sum(term(x) for term in terms if term)

    def _rotated(self, k):
        rng = self.rng
        slopes = rng.standard_normal(k) * (self.n_modes > 1)
        bends, wave = rng.uniform(-0.06, 0.15, k), rng.uniform(0, 0.3)
        return lambda x: x @ slopes + x**2 @ bends + wave * np.sin(x[:, 0])

    def _capacities(self, x):
        shapes = np.column_stack([shape(x) for shape in self.shapes])
        if self.family == "rotated":
            return shapes + self.levels
        nominal = np.hstack([shape(np.ones((1, self.k))) for shape in self.shapes])
        return shapes / nominal * np.exp(self.levels)

    def _physical(self, u):
        marginals = [self.load, *self.others][-u.shape[1] :]
        return np.column_stack([m.from_standard(z) for m, z in zip(marginals, u.T, strict=True)])

    def _thresholds(self, u):
        """Return the standard normal load at which each mode fails, given the other variables."""
        return self.load.to_standard(self._capacities(self._physical(u))).clip(-30, 30)

    def _distance(self, j, level):
        """Set a mode's level, and return its Hasofer-Lind index."""
        self.levels[j], steps = level, 1e-6 * np.eye(self.k + 1, self.k, -1)

        def squared(u):
            values = ((u + steps) ** 2).sum(axis=1) + self._thresholds(u + steps)[:, j] ** 2
            return values[0], (values[1:] - values[0]) / 1e-6

        found = optimize.minimize(squared, np.full(self.k, 0.1), jac=True, tol=1e-3)
        self.centers[j] = found.x
        return np.sign(self._thresholds(0 * steps)[0, j]) * found.fun**0.5

    def _integrate(self):
        """Integrate the load's tail, on Sobol points about each mode's design point."""
        width = 1 + 0.8 / self.k**0.5
        z = width * special.ndtri(qmc.Sobol(self.k, rng=0).random_base2(15) + 2.0**-31)
        u = np.vstack([center + z for center in self.centers])
        squares = [((u - center) ** 2).sum(axis=1) / width**2 for center in self.centers]
        density = np.exp(((u**2).sum(axis=1) - squares) / 2).mean(axis=0) / width**self.k
        return float(np.mean(special.ndtr(-self._thresholds(u).min(axis=1)) / density))

    def _modes(self, x):
        return self.sizes * self.form(self._capacities(x[:, 1 : self.k + 1]), x[:, :1])

    def limit_state(self, points: pd.DataFrame):
        """Return the solver's one output. Before ``unit``, its slope is about 1 at failure."""
        x = points[self.inputs.names].to_numpy()
        g = self._modes(x @ self.rotation).min(axis=1) + self.noise * noise_at(points)[:, 0]
        if self.kind == "verdict":
            return np.where(g > 0, 1.0, -1.0)
        # The jump's size may change from place to place, as that of a snap does.
        scores = (x - self.inputs.mean.to_numpy()) / self.inputs.std.to_numpy()
        drop = self.jump * np.exp(scores @ self.jump_slopes)
        above = 1.0 if self.jump_at > 0 else 0.0 if self.jump_at < 0 else 0.3
        g = g + drop * np.where(g > self.jump_at, above, above - 1)
        return self.unit * (
            _DISTORTIONS[self.distortion](g, self.strength) if self.distortion else g
        )

    def describe(self):
        traits = {"modes": self.n_modes, "distortion": self.distortion or ""}
        traits |= {"jump at": self.jump_at if self.jump else np.nan, "noise": self.noise}
        return {"kind": self.kind, "family": self.family, "n": self.inputs.dimension, **traits}
