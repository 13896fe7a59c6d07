"""Repeat Park's beam test many times, and see where the estimated failure probability goes.

The library integrates the capacities themselves, and the paper fits distributions to them without
naming the families. The rows "if_normal" and "if_lognormal" repeat its steps in two ways. They
were chosen out of twelve with its Tables 6 and 5 in view, so they show likely causes of the
differences, and prove none.

Run: python benchmarks/park_beam.py [--repeats 1000]
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.stats import qmc

import designpoint as dp
from designpoint import datasets, reliability

# Failures have a low modulus, so the points are moved and spread there, and weighted.
MODULUS = stats.norm(-1.5, 1.6)
NODES, NODE_WEIGHTS = special.roots_hermitenorm(60)
NODE_WEIGHTS /= NODE_WEIGHTS.sum()


class Integrator:
    """Integrates over fixed points, so that the repetitions differ only by their tests."""

    def __init__(self, beam):
        self.beam = beam
        u = special.ndtri(qmc.Sobol(7, rng=0).random_base2(14) + 2.0**-31)
        u[:, 0] = MODULUS.mean() + MODULUS.std() * u[:, 0]
        self.weights = stats.norm.pdf(u[:, 0]) / MODULUS.pdf(u[:, 0]) / len(u)
        self.points, self.error_scores = beam.inputs.from_standard(u[:, :5]), u[:, 5:]

    def pf(self, capacities):
        return self.exceeded(pd.DataFrame(capacities).min(axis=1), self.weights)

    def exceeded(self, capacity, weights):
        loads = [dp.Normal(mean, cov=self.beam.load_cov) for mean in self.beam.published["load"]]
        return np.array([weights @ load.sf(capacity) for load in loads])

    def pf_if_lognormal(self, capacities):
        """Fit a lognormal to each mode's capacity where it is the lesser (Table 1, step 9)."""
        table, pf = np.log(pd.DataFrame(capacities).to_numpy()), 0
        for mode in np.unique(governing := table.argmin(axis=1)):
            logs, weights = table[governing == mode, mode], self.weights[governing == mode]
            mean = np.average(logs, weights=weights)
            std = np.sqrt(np.average((logs - mean) ** 2, weights=weights))
            pf += weights.sum() * self.exceeded(np.exp(mean + std * NODES), NODE_WEIGHTS)
        return pf

    def pf_if_normal(self, capacities):
        """Replace the capacities by a fitted normal distribution, and extrapolate its tail."""
        table = pd.DataFrame(capacities)
        mean = pd.Series(np.average(table, axis=0, weights=self.weights), table.columns)
        covariance = np.cov(table.T, aweights=self.weights)
        margins = [
            dp.Inputs.multivariate_normal(
                mean - load, covariance + (self.beam.load_cov * load) ** 2
            )
            for load in self.beam.published["load"]
        ]
        return np.array([reliability.reliability_at(margin, 0).pf for margin in margins])

    def capacities(self, errors, **fixed):
        drawn = errors if isinstance(errors, dict) else errors.from_standard(self.error_scores)
        outputs = self.beam.model(self.points)
        corrected = {name: value * (1 - drawn[f"{name}_error"]) for name, value in outputs.items()}
        return self.beam.capacities(self.points.assign(**corrected, **fixed))


def true_errors(beam):
    """Return what a test without measurement errors would find on the nominal beam."""
    nominal = beam.inputs.mean
    calculated, load = beam.model(nominal), beam.true_capacities(nominal)["buckling"]
    lost = (calculated["buckling"] - load) / (nominal["E"] * nominal["b"] * nominal["h"])
    return {
        "buckling_error": 1 - load / calculated["buckling"],
        "strain_error": 1 - 1.05 * (1 - lost / calculated["strain"]),
    }


def study(bending, repeats):
    beam, rng, updates = datasets.park_beam(bending=bending), np.random.default_rng(0), []
    for _ in range(repeats):
        specimen, observed = beam.simulate_test(rng=rng)
        options = {"observed": observed, "errors": beam.errors, "rng": rng}
        try:
            updates.append(reliability.update_by_test(beam.model, specimen, **options))
        except dp.InputError as error:
            print(f"Refused: {error}")
    integrator = Integrator(beam)
    wider = Integrator(datasets.park_beam(bending=bending, theory_error=0.05))
    true = integrator.pf(beam.true_capacities(integrator.points))
    untested = integrator.capacities(updates[0].prior)
    before = integrator.pf(untested)
    after, if_normal = [], []
    for update in updates:
        tested = integrator.capacities(update.posterior)
        after.append(integrator.pf(tested))
        if_normal.append(integrator.pf_if_normal(tested))
    after = np.array(after)

    def if_lognormal(errors):
        """This variant also leaves out the error of the failure criterion."""
        return integrator.pf_if_lognormal(integrator.capacities(errors, theory=0.0))

    lognormal = [if_lognormal(update.posterior) for update in updates]
    table = {
        "load": beam.published["load"],
        "true_pf": true,
        "before": before,
        "before_if_normal": integrator.pf_if_normal(untested),
        "before_if_lognormal": if_lognormal(updates[0].prior),
        "before_if_5_percent": wider.pf(wider.capacities(updates[0].prior)),
        "errors_known": integrator.pf(integrator.capacities(true_errors(beam))),
        "after": after.mean(axis=0),
        "after_std": after.std(axis=0),
        "after_if_normal": np.mean(if_normal, axis=0),
        "after_if_lognormal": np.mean(lognormal, axis=0),
        "after_std_if_normal": np.std(if_normal, axis=0),
        "after_std_if_lognormal": np.std(lognormal, axis=0),
        "nearer": (np.abs(np.log(after / true)) < np.abs(np.log(before / true))).mean(axis=0),
        "too_low": (after < true).mean(axis=0),
    }
    for title, columns in {beam.source: beam.published, f"{len(updates)} tests": table}.items():
        print(f"\n{title}\n{pd.DataFrame(columns).T.to_string(float_format='{:.3g}'.format)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    repeats = parser.parse_args().repeats
    study(False, repeats)
    study(True, repeats)
