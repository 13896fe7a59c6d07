"""Structures from handbook formulas, in N and mm, that no change to the optimiser was tuned on.

Each is tried with named modes, with their least as one output, and with 0.2% noise on that.
"""

from typing import NamedTuple

import numpy as np
from design_reference import FAMILIES, Reference, factor
from solver_outputs import noise_at

from designpoint.optimization import Problem

NOISE = 0.002


class Structure(NamedTuple):
    """``sizes`` have a typical value, bounds and a c.o.v.; ``others`` a family, mean and c.o.v."""

    sizes: dict
    others: dict
    cost: object
    ratios: object
    beta: float


def _girder(h, tw, b, tf, fy, E, q, model):
    """Bending, shear buckling, flange and lateral buckling, and deflection of a 12 m I-girder."""
    span, inertia = 12_000, tw * h**3 / 12 + b * tf * (h + tf) ** 2 / 2
    stress, plate = q * span**2 / 8 * (h / 2 + tf) / inertia, 0.904 * E
    lateral = np.pi**2 * E * (tf * b**3 / 6) * (h + tf) / 2 / 4000**2
    return [
        fy / stress,
        model * 5.34 * plate * tw**3 / h / (q * span / 2),
        0.43 * plate * (2 * tf / b) ** 2 / (1.5 * stress),
        model * lateral / (q * span**2 / 8),
        40 / (5 * q * span**4 / (384 * E * inertia)),
    ]


def _sandwich(t, c, density, E, strength, q, foam):
    """Face yield, wrinkling, core shear and deflection of a sandwich strip."""
    span, depth, relative = 1500, c + t, density / 100
    stress, modulus = q * span**2 / 8 / (t * depth), 100 * foam * relative**1.5
    sag = 5 * q * span**4 / (192 * E * t * depth**2) + q * span**2 / (8 * 0.38 * modulus * depth)
    return [
        strength / stress,
        0.5 * (E * 0.38 * modulus**2) ** (1 / 3) / stress,
        1.2 * foam * relative**1.3 / (q * span / 2 / depth),
        25 / sag,
    ]


def _hull(t, spacing, web, tw, fy, E, p, knockdown):
    """Yield, buckling between rings, general buckling and ring tripping of a pressure hull."""
    radius, area = 1000, web * tw
    smeared = t + area / spacing
    offset = area * (web + t) / 2 / (area + t * spacing)
    inertia = tw * web**3 / 12 + area * ((web + t) / 2 - offset) ** 2 + t * spacing * offset**2
    slender = t / (2 * radius)
    return [
        fy * (t + smeared) / 2 / (p * radius),
        knockdown * 2.6 * E * slender**2.5 / (spacing / (2 * radius) - 0.45 * slender**0.5) / p,
        knockdown * 8 * E * inertia / (radius**3 * spacing) / p,
        0.39 * E * (tw / web) ** 2 / (2 * p * radius / smeared),
    ]


def _mast(D1, D2, D3, D4, t1, t2, t3, t4, fy, E, wind, mass):
    """Yield and wall buckling of four 6 m tubes, and the first frequency with a mass on top."""
    ratios, flexibility = [], 0
    for i, (diameter, t) in enumerate([(D1, t1), (D2, t2), (D3, t3), (D4, t4)]):
        arm, inertia = 24_000 - 6000 * i, np.pi * diameter**3 * t / 8
        stress = wind * arm * diameter / 2 / inertia + 9810 * mass / (np.pi * diameter * t)
        ratios.append(1 / (stress * (1 / fy + diameter / (0.5 * E * t))))
        flexibility = flexibility + (arm**3 - (arm - 6000) ** 3) / (3 * E * inertia)
    return [*ratios, (1 / (flexibility * mass)) ** 0.5 / (2 * np.pi * 0.55)]


STRUCTURES = {
    "girder": Structure(
        {
            "h": (900, 400, 1600, 0),
            "tw": (6, 3, 16, 0.04),
            "b": (250, 120, 500, 0),
            "tf": (14, 6, 40, 0.03),
        },
        {
            "fy": ("lognormal", 390, 0.07),
            "E": ("normal", 2.1e5, 0.03),
            "q": ("gumbel", 35, 0.15),
            "model": ("lognormal", 1, 0.1),
        },
        lambda h, tw, b, tf: h * tw + 2 * b * tf,
        _girder,
        3.8,
    ),
    "sandwich": Structure(
        {"t": (1, 0.3, 4, 0.05), "c": (50, 15, 120, 0.01), "density": (70, 30, 250, 0.05)},
        {
            "E": ("normal", 7e4, 0.03),
            "strength": ("lognormal", 260, 0.06),
            "q": ("gumbel", 0.02, 0.2),
            "foam": ("lognormal", 1, 0.12),
        },
        lambda t, c, density: 5.4 * t + c * density / 1000,
        _sandwich,
        3.1,
    ),
    "hull": Structure(
        {
            "t": (12, 5, 25, 0.03),
            "spacing": (400, 200, 1000, 0),
            "web": (100, 40, 220, 0.01),
            "tw": (10, 4, 25, 0.03),
        },
        {
            "fy": ("lognormal", 450, 0.06),
            "E": ("normal", 2.1e5, 0.03),
            "p": ("normal", 3, 0.08),
            "knockdown": ("lognormal", 0.75, 0.1),
        },
        lambda t, spacing, web, tw: t + (web * tw + 300) / spacing,
        _hull,
        4.2,
    ),
    "mast": Structure(
        {f"D{i}": (900 - 130 * i, 200, 1400, 0) for i in range(1, 5)}
        | {f"t{i}": (6, 2, 16, 0.04) for i in range(1, 5)},
        {
            "fy": ("lognormal", 380, 0.07),
            "E": ("normal", 2.1e5, 0.03),
            "wind": ("gumbel", 9000, 0.2),
            "mass": ("normal", 2, 0.05),
        },
        lambda *sizes: sum(d * t + 1.2 * d for d, t in zip(sizes[:4], sizes[4:], strict=True)),
        _mast,
        3.3,
    ),
}
KINDS = ("smooth", "hidden", "hidden, noisy")


class StructureCase(Reference):
    """A structure as a solver of one ``kind`` gives it, from a random start."""

    def __init__(self, name, kind, target):
        self.name, self.structure, self.target = name, STRUCTURES[name], target
        self.kind, self.output = kind if target == "form" else target, kind
        self.typical, lower, upper, self.covs = np.transpose([*self.structure.sizes.values()])
        self.lower, self.upper = lower / self.typical, upper / self.typical
        self.k, self.beta, self.guess = len(lower), self.structure.beta, np.ones(len(lower))
        self.n = int((self.covs > 0).sum()) + len(self.structure.others)
        self.m = len(self.ratios(self.point(self.guess, np.zeros(self.n))))
        self.start = np.random.default_rng([KINDS.index(kind), len(target)]).uniform(lower, upper)

    def point(self, d, u):
        sizes, n = np.tile(d * self.typical, (*u.shape[:-1], 1)), (self.covs > 0).sum()
        sizes[..., self.covs > 0] *= 1 + self.covs[self.covs > 0] * u[..., :n]
        others = [
            mean * factor(family, cov, u[..., n + i])
            for i, (family, mean, cov) in enumerate(self.structure.others.values())
        ]
        return np.concatenate([sizes, np.stack(others, axis=-1)], axis=-1)

    def ratios(self, v):
        return np.stack(self.structure.ratios(*np.moveaxis(v, -1, 0)), axis=-1)

    def cost(self, d):
        return float(self.structure.cost(*d * self.typical))

    def scaled(self, design):
        return np.array([design[name] for name in self.structure.sizes]) / self.typical

    def solver(self, x):
        ratios = self.ratios(x[[*self.structure.sizes, *self.structure.others]].to_numpy())
        if self.output == "smooth":
            return {f"g{j}": own - 1 for j, own in enumerate(ratios.T)}
        return ratios.min(axis=1) * (1 + NOISE * ("noisy" in self.output) * noise_at(x)[:, 0]) - 1

    def problem(self):
        sizes = self.structure.sizes
        others = {
            name: FAMILIES[family](mean, cov=cov)
            for name, (family, mean, cov) in self.structure.others.items()
        }
        scattered = {name: cov for name, (*_, cov) in sizes.items() if cov}
        return Problem(
            design={name: (lower, upper) for name, (_, lower, upper, _) in sizes.items()},
            inputs=lambda d: (
                others | {k: FAMILIES["normal"](d[k], cov=c) for k, c in scattered.items()}
            ),
            cost=lambda d: self.cost(self.scaled(d)),
            limit_state=self.solver,
        )

    def options(self):
        start = dict(zip(self.structure.sizes, self.start, strict=True))
        return {"beta": self.beta, "target": self.target, "start": start}
