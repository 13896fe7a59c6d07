"""Seeded design problems that behave as solvers do.

Each mode is a ratio of capacity to demand, and fails below 1. The library sees the modes through a
solver that may hide them in their least, add noise, round, and fail.
"""

import numpy as np
from design_reference import FAMILIES, Reference, factor
from scipy import optimize, stats
from solver_outputs import noise_at

import designpoint as dp
from designpoint.optimization import Problem

KINDS = {
    "smooth": {},
    "failing": {"failing": True},
    "hidden": {"hidden": True},
    "noisy": {"noisy": True},
    "hidden, noisy": {"hidden": True, "noisy": True},
    "probability": {"target": "probability"},
}
"""Seed s has kind s mod 6. For the probability, each of the other traits has an even chance."""
_FORMS = (lambda r: r - 1, lambda r: 1 - 1 / r, np.log)


class Case(Reference):
    """One problem. A design ``d`` and a point ``v`` are in units of their typical values."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng([seed, 13])
        self.name, self.kind = seed, list(KINDS)[seed % len(KINDS)]
        traits = KINDS[self.kind]
        self.target = traits.get("target", "form")
        if self.target == "probability":
            traits = {name: rng.random() < 0.5 for name in ("hidden", "noisy", "failing")}
        self.hidden, self.failing = traits.get("hidden"), traits.get("failing")
        self.noise = rng.choice([0, 1e-4, 1e-3, 2e-3, 5e-3]) if traits.get("noisy") else 0
        rounds = traits.get("noisy") and (not self.noise or rng.random() < 0.3)
        self.decimals = rng.integers(2, 5) if rounds else None
        k = self.k = int(rng.integers(2, 11) if rng.random() < 0.85 else rng.integers(11, 21))
        self.beta = round(rng.uniform(2, 4.3), 2)
        self.lower, self.upper = rng.uniform(0.3, 0.7, k), rng.uniform(1.5, 3, k)
        self.start = rng.uniform(self.lower, self.upper)
        self.is_mean = rng.random(k) < rng.choice([0, 0.6, 1])
        self.fixed_std, self.covs = rng.random(k) < 0.5, rng.uniform(0.01, 0.04, k)
        self.others = [(rng.choice(list(FAMILIES)), rng.uniform(0.05, 0.15))]
        self.others += [
            (rng.choice(["normal", "lognormal"]), rng.uniform(0.02, 0.08))
            for _ in range(rng.integers(1, 6))
        ]
        self.guess = np.ones(k)
        self.n = int(self.is_mean.sum()) + len(self.others)
        self.units = 10.0 ** rng.integers(-3, 6, k + len(self.others))
        self._draw_modes()

    def _draw_modes(self):
        """Scale the modes and weigh the cost so that several modes tie near d = 1."""
        rng, k, one = self.rng, self.k, np.ones(self.k)
        n_active = int(rng.integers(1, min(k, 5) + 1))
        m = self.m = max(n_active + int(rng.integers(0, 3)), 2)
        self.family = rng.choice(["power", "sum", "rotated"])
        owners = rng.integers(0, n_active, k)
        owners[:n_active] = range(n_active)
        self.shapes = [
            getattr(self, f"_{self.family}")((owners == j % n_active) | (rng.random(k) < 0.35))
            for j in range(m)
        ]
        self.scales = np.ones(m)
        betas = self.beta + np.r_[np.zeros(n_active), rng.uniform(0.5, 3, m - n_active)]
        points = self.target_points(one, betas)
        self.scales = 1 / np.diag(self.ratios(self.point(one, points)))
        slopes = optimize.approx_fprime(one, lambda d: np.diag(self.ratios(self.point(d, points))))
        weights = rng.uniform(0.3, 1, n_active) @ slopes[:n_active]
        self.powers = rng.choice([1, 1, 2], k)
        self.prices = np.maximum(weights, 0.1 * np.abs(weights).mean()) / self.powers
        self.prices *= 10.0 ** rng.integers(-3, 5)
        self.form = _FORMS[0 if self.family == "rotated" else rng.integers(3)]
        self.output_units = 10.0 ** rng.integers(-2, 6) * rng.uniform(0.6, 1.6, m)
        if self.hidden and rng.random() < 0.7:
            self.output_units[:] = self.output_units[0]
        self.failure = rng.choice(["collapse", "region", "random"]) if self.failing else None
        self.wall = rng.normal(size=k)
        self.collapse = rng.uniform(0.6, 0.9)

    def _exponents(self, used):
        rng, n = self.rng, len(self.others) - 1
        design = used * rng.uniform(0.5, 2, self.k) * np.where(rng.random(self.k) < 0.9, 1, -0.3)
        strengths = (rng.random(n) < 0.5) * rng.uniform(0.4, 1.2, n)
        design *= min(1, 4 / np.abs(design).sum())
        return np.r_[design, -rng.uniform(0.3, 1), strengths]

    def _power(self, used):
        """The demand is a sum of one to three power laws, as in stress and buckling formulas."""
        terms = np.array([self._exponents(used) for _ in range(self.rng.integers(1, 4))])
        return lambda v: 1 / np.exp(-np.log(v) @ terms.T).sum(axis=-1)

    def _sum(self, used):
        """Members in parallel carry a permanent and a variable load."""
        a, k, dead = self._exponents(used), self.k, self.rng.uniform(0, 1)
        sizes, powers = np.abs(a[:k]), self.rng.uniform(0.5, 1, k)
        outer = self.rng.uniform(1, 2.5)

        def ratio(v):
            strength = 0.3 + np.prod(v[..., k + 1 :] ** a[k + 1 :], axis=-1)
            return (v[..., :k] ** powers @ sizes) ** outer * strength / (dead + v[..., k])

        return ratio

    def _rotated(self, used):
        """A concave quadratic whose axes are turned against the variables."""
        a = self._exponents(used)
        axes = stats.ortho_group.rvs(len(a), random_state=self.rng)
        axes *= np.sqrt(self.rng.uniform(0, 0.6, len(a)))
        return lambda v: 2.5 + (v - 1) @ a - (((v - 1) @ axes) ** 2).sum(axis=-1) / 2

    def ratios(self, v):
        values = np.stack([shape(np.maximum(v, 1e-9)) for shape in self.shapes], axis=-1)
        if self.family == "rotated":
            return values - 1 / self.scales + 1
        return values * self.scales

    def point(self, d, u):
        n = int(self.is_mean.sum())
        sizes = np.tile(d, (*u.shape[:-1], 1))
        stds = self.covs * np.where(self.fixed_std, 1, d)
        sizes[..., self.is_mean] += stds[self.is_mean] * u[..., :n]
        others = [factor(*other, u[..., n + i]) for i, other in enumerate(self.others)]
        return np.concatenate([sizes, np.stack(others, axis=-1)], axis=-1)

    def cost(self, d):
        return float(self.prices @ d**self.powers)

    def solver(self, x):
        v = x[[f"x{i}" for i in range(len(self.units))]].to_numpy() / self.units
        exact, table = self.ratios(v), x[sorted(x)]
        noise = np.hstack([noise_at(table.assign(mode=j)) for j in range(exact.shape[1])])
        r = exact * (1 + self.noise * (noise[:, :1] if self.hidden else noise))
        r = r if self.decimals is None else r.round(self.decimals)
        g = self.form(r if self.family == "rotated" else np.maximum(r, 1e-3)) * self.output_units
        if self.failure == "collapse":
            g[exact.min(axis=1) < self.collapse] = np.nan
        elif self.failure == "region":
            g[np.log(v[:, : self.k]) @ self.wall > 0.35 * np.linalg.norm(self.wall)] = np.nan
        elif self.failure == "random":
            g[noise_at(table)[:, 0] > 0.9 * 3**0.5] = np.nan
        return g.min(axis=1) if self.hidden else {f"g{j}": own for j, own in enumerate(g.T)}

    def problem(self):
        k, units = self.k, self.units
        others = {
            f"x{k + i}": FAMILIES[family](units[k + i], cov=cov)
            for i, (family, cov) in enumerate(self.others)
        }

        def inputs(design):
            sizes = {}
            for i in np.flatnonzero(self.is_mean):
                mean = design[f"x{i}"]
                sizes[f"x{i}"] = dp.Normal(
                    mean, self.covs[i] * (units[i] if self.fixed_std[i] else mean)
                )
            return sizes | others

        return Problem(
            design={
                f"x{i}": (self.lower[i] * units[i], self.upper[i] * units[i]) for i in range(k)
            },
            inputs=inputs,
            cost=lambda design: self.cost(self.scaled(design)),
            limit_state=self.solver,
        )

    def options(self):
        start = {f"x{i}": value * self.units[i] for i, value in enumerate(self.start)}
        target = {"target": self.target} if self.target != "form" else {}
        return {"beta": self.beta, "start": start, **target}

    def scaled(self, design):
        return np.array([design[f"x{i}"] for i in range(self.k)]) / self.units[: self.k]
