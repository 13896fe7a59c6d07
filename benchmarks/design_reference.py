"""The right answers to design problems, from plain NumPy and SciPy.

They come from the separate, exact modes, by code that shares nothing with the library.
"""

import numpy as np
from scipy import optimize, special, stats

import designpoint as dp

FAMILIES = {"normal": dp.Normal, "lognormal": dp.LogNormal, "gumbel": dp.Gumbel}


def factor(family, cov, u):
    """Return a variable of mean 1 at standard normal values."""
    if family == "normal":
        return 1 + cov * u
    if family == "lognormal":
        return np.exp(np.sqrt(np.log1p(cov**2)) * u) / np.sqrt(1 + cov**2)
    return 1 + cov * np.sqrt(6) / np.pi * (-np.log(-special.log_ndtr(u)) - np.euler_gamma)


class Reference:
    """A subclass gives ``point(d, u)``, the ``ratios`` of capacity to demand there, and ``cost``.

    It has ``m`` modes, ``n`` random variables, a ``target`` with its ``beta``, and bounds ``lower``
    and ``upper`` on a design ``d`` whose values are near 1.
    """

    def _slopes(self, d, u):
        """Return each mode's margin at its own row of ``u``, and its gradient there."""
        m = np.arange(len(u))
        g = self.ratios(self.point(d, u[:, None] + 1e-6 * np.eye(self.n + 1, self.n, -1)))[m, :, m]
        return g[:, 0] - 1, (g[:, 1:] - g[:, :1]) / 1e-6

    def target_points(self, d, betas):
        u = np.zeros((self.m, self.n))
        for _ in range(40):
            slopes = self._slopes(d, u)[1]
            u = u - np.reshape(betas, (-1, 1)) * slopes / np.linalg.norm(slopes, axis=1)[:, None]
            u *= np.reshape(betas, (-1, 1)) / np.linalg.norm(u, axis=1)[:, None]
        return u

    def design_points(self, d):
        """Return each mode's β, cut off at 8, and its design point, by damped HL-RF."""
        u = np.zeros((self.m, self.n))
        for _ in range(60):
            g, slopes = self._slopes(d, u)
            size = np.linalg.norm(slopes, axis=1) + 1e-300
            betas = np.clip((g - (slopes * u).sum(axis=1)) / size, -8, 8)
            u = (u - (betas / size)[:, None] * slopes) / 2
        return betas, u

    def _sampler(self, d, power):
        """Return the system's β as a smooth function of the design, from points drawn for ``d``."""
        betas, centers = self.design_points(d)
        sizes = np.linalg.norm(self._slopes(d, centers)[1], axis=1)
        shares = special.ndtr(-betas) ** 0.5 / (special.ndtr(-betas) ** 0.5).sum()
        unit = stats.qmc.Sobol(self.n + 1, rng=0).random_base2(power).clip(1e-9, 1 - 1e-9)
        u = centers[np.searchsorted(shares.cumsum(), unit[:, 0])] + special.ndtri(unit[:, 1:])
        weights = 1 / (np.exp(u @ centers.T - (centers**2).sum(axis=1) / 2) @ shares)

        def beta(at):
            margins = ((self.ratios(self.point(at, u)) - 1) / sizes).min(axis=1)
            pf = np.mean(weights * special.ndtr(-margins / 0.03))
            return -special.ndtri(np.clip(pf, 1e-300, 0.999))

        return beta

    def true_beta(self, d, target=None):
        if (target or self.target) == "form":
            return self.design_points(d)[0].min()
        return self._sampler(d, 16)(d)

    def optimum(self, d):
        """Return the cost of the local optimum that a search from the design ``d`` reaches."""
        unit = self.cost(d)

        def solve(margins, reach):
            bounds = zip(
                np.fmax(self.lower, d - reach), np.fmin(self.upper, d + reach), strict=True
            )
            held = {"type": "ineq", "fun": margins}
            options = {"bounds": list(bounds), "constraints": held, "tol": 1e-7}
            return optimize.minimize(lambda at: self.cost(at) / unit, d, **options).x

        for _ in range(8):
            u = self.target_points(d, np.full(self.m, self.beta))
            d = solve(lambda at, u=u: np.diag(self.ratios(self.point(at, u))) - 1, 1)
        for _ in range(3 * (self.target == "probability")):
            beta = self._sampler(d, 13)
            d = solve(lambda at, beta=beta: beta(at) - self.beta, 0.2)
        return self.cost(d)
