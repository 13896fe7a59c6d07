"""Seeded limit states of the shapes that trouble FORM and SORM, with answers that use neither.

A name such as ``cubic-7`` gives the family and the seed. Seeds below 100 were used in development.
"""

import numpy as np
from scipy import optimize, signal, special, stats
from scipy.stats import qmc

from designpoint import Gumbel, Inputs, LogNormal, Normal, Weibull, datasets

SIZES = (2, 3, 4, 6, 10, 20)


def standard(n):
    return [Normal(0, 1)] * n


def nearest(g, starts):
    """Return the distances at which SLSQP ends, from each start."""
    beyond = {"type": "ineq", "fun": lambda u: -g(u[None])[0]}
    ends = [optimize.minimize(lambda u: u @ u, u, constraints=beyond, tol=1e-9).x for u in starts]
    return np.array([np.linalg.norm(u) for u in ends if g(u[None])[0] < 1e-6])


def ridge(rng, n, beta, powers):
    """Return β - v0 + a polynomial in each further v, where v is u rotated or shuffled.

    ``powers`` has the second, third and fourth coefficients in rows. Given the others, v0 is
    integrated exactly.
    """
    turn = stats.ortho_group.rvs(n, random_state=rng) if rng.random() < 0.7 else np.eye(n)
    turn, k = turn[rng.permutation(n)], powers.shape[1]

    def height(v):
        return beta + v**2 @ powers[0] + v**3 @ powers[1] + v**4 @ powers[2]

    def unturned(v):
        return height(v[:, 1 : k + 1]) - v[:, 0]

    width = np.sqrt(1 + 2 / k)
    v = width * special.ndtri(qmc.Sobol(k, rng=0).random_base2(16) + 2.0**-31)
    weights = width**k * np.exp((v**2).sum(axis=1) * (width**-2 - 1) / 2)
    pf = np.mean(weights * special.ndtr(-height(v)))
    starts = np.vstack([beta * np.eye(k + 1), -beta * np.eye(k + 1)[1:]]) + 0.05
    distances = nearest(unturned, starts[: 9 if k > 4 else None])
    return lambda x: unturned(x @ turn), standard(n), pf, distances


def curved(rng, n, beta):
    """Many variables, each a little curved."""
    powers = np.zeros((3, n - 1))
    powers[0] = rng.uniform(-0.25, 0.5) / n**0.5 * rng.uniform(0, 0.7, n - 1)
    return ridge(rng, n, beta, powers)


def cubic(rng, n, beta):
    k = min(n - 1, rng.integers(1, 4))
    quartic = rng.uniform(0, 0.03, k) * rng.integers(2)
    powers = [rng.uniform(-0.08, 0.3, k), rng.uniform(-0.1, 0.1, k), quartic]
    return ridge(rng, n, beta, np.array(powers))


def saddle(rng, n, beta):
    """Symmetry holds the search at a point that is not the nearest."""
    powers = np.zeros((3, min(n - 1, rng.integers(1, 4))))
    powers[0] = rng.uniform(-0.05, 0.3, powers.shape[1])
    powers[0, 0] = -rng.uniform(1.15, 2.5) / (2 * beta)
    return ridge(rng, n, beta, powers)


def skewed(rng, n, beta):
    """A sum of skewed loads and resistances, whose distribution is a convolution."""
    families = [LogNormal, Gumbel, Weibull]
    marginals = [families[rng.integers(3)](1, cov=rng.uniform(0.1, 0.5)) for _ in range(n)]
    factors = rng.uniform(0.3, 1, n) * rng.choice([1, 1, -1], n)
    step, masses, lowest = 0.002, np.ones(1), 0.0
    for factor, marginal in zip(factors, marginals, strict=True):
        low, high = np.sort(factor * marginal.from_standard(np.array([-6.5, 6.5])))
        own = abs(np.diff(marginal.cdf(np.arange(low, high + step, step) / factor)))
        masses, lowest = signal.fftconvolve(masses, own), lowest + low + step / 2
    tails = masses[::-1].cumsum()[::-1]
    last = np.argmax(tails < special.ndtr(-beta))
    capacity, inputs = lowest + (last - 0.5) * step, named(marginals)

    def g(x):
        return capacity - x @ factors

    def in_standard(u):
        columns = zip(inputs.marginals.values(), u.T, strict=True)
        return g(np.column_stack([marginal.from_standard(z) for marginal, z in columns]))

    spread = factors * [marginal.std for marginal in marginals]
    starts = beta * np.diag(np.sign(factors))[np.argsort(-spread)[:4]]
    return g, marginals, tails[last], nearest(in_standard, starts)


def modes(rng, n, beta):
    """The least of a few planes in different units, each of a few variables."""
    m = rng.integers(2, 5)
    normals = rng.normal(0.7, 1, (m, n)) * (rng.random((m, n)) < max(0.3, 2.5 / n))
    normals[range(m), rng.integers(n, size=m)] += 1
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    betas, units = beta + rng.uniform(0, 1, m), 4 ** rng.uniform(-1, 1, m)
    # Sample each half-space, and share each point among those that hold it.
    pf, u = 0.0, rng.standard_normal((20_000, n))
    for normal, own in zip(normals, betas, strict=True):
        depth = -special.ndtri(rng.random(len(u)) * special.ndtr(-own))
        inside = u + np.outer(depth - u @ normal, normal)
        pf += special.ndtr(-own) * np.mean(1 / (inside @ normals.T >= betas - 1e-9).sum(axis=1))
    return lambda x: (units * (betas - x @ normals.T)).min(axis=1), standard(n), pf, betas


def switch(rng, n, beta):
    """A plane that one or two switches shift, turn or scale. Each state is a plane."""
    k = 1 if n < 4 else rng.integers(1, 3)
    off = rng.normal(size=n - k) * (np.arange(n - k) < max(1, n - k - rng.integers(3)))
    off /= np.linalg.norm(off)
    on = off + rng.normal(size=n - k) * (off == 0 if (off == 0).any() else rng.uniform(0, 0.5))
    # A load with a median of zero shifts nothing, and matters only together with its switch.
    shifted = beta - rng.uniform(0.5, 3) * (off.all() or rng.integers(2))
    chances, sides = 10 ** rng.uniform(-3.5 / k, -0.3, k), rng.choice([1, -1], k)
    thresholds, on_beta = -special.ndtri(chances), shifted / np.linalg.norm(on)

    def g(x):
        thrown = (x[:, :k] * sides > thresholds).all(axis=1)
        return np.where(thrown, shifted - x[:, k:] @ on, beta - x[:, k:] @ off)

    pf = chances.prod() * special.ndtr(-on_beta) + (1 - chances.prod()) * special.ndtr(-beta)
    return g, standard(n), pf, np.array([beta, np.linalg.norm([*thresholds, max(on_beta, 0)])])


FAMILIES = {f.__name__: f for f in (curved, cubic, skewed, saddle, modes, switch)}


def named(marginals):
    return Inputs({f"x{i}": marginal for i, marginal in enumerate(marginals, 1)})


def generate(family, seed):
    """Return a problem. It counts as smooth if every search for its distance ended alike."""
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    g, marginals, pf, distances = FAMILIES[family](rng, SIZES[seed % 6], rng.uniform(2, 4.5))
    return datasets.ReliabilityProblem(
        name=f"{family}-{seed}",
        limit_state=lambda x: g(x.to_numpy()),
        inputs=named(marginals),
        pf=pf,
        distance=distances.min(),
        smooth=family in ("curved", "cubic", "skewed") and np.ptp(distances) < 1e-3,
        source="benchmarks/reliability_shapes.py",
    )
