"""The samplers on discrete and on-or-off variables, against exact sums.

Run: python benchmarks/reliability_discrete.py [--seeds 10] [--problems "NAME;NAME"]
     [--samplers auto,importance,subset,random,latin_hypercube,sobol]

A silent miss is a converged result whose interval, made twice as wide, still lacks the answer.
"""

import argparse
import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import designpoint as dp
from designpoint import reliability

SAMPLERS = {
    "auto": reliability.failure_probability,
    "importance": reliability.importance_sampling,
    "subset": reliability.subset_simulation,
} | {
    sampling: partial(reliability.monte_carlo, sampling=sampling, max_calls=2**20)
    for sampling in ("random", "latin_hypercube", "sobol")
}
COUNTS = np.arange(5000)


def switch(p):
    return dp.Discrete([0, 1], [1 - p, p])


def counted(mean, std, law):
    """A normal resistance less a count."""
    pf = law.pmf(COUNTS) @ stats.norm.cdf(COUNTS, mean, std)
    return lambda x: x["R"] - x["N"], {"R": dp.Normal(mean, std), "N": law}, pf


def accident(p, *, written=False, load=4):
    """A Gumbel load that acts with probability ``p``, on top of a permanent one."""
    scale, spread = load / 4 * 6**0.5 / np.pi, np.hypot(1, 0.4)
    gumbel = stats.gumbel_r(load - np.euler_gamma * scale, scale)
    on = gumbel.expect(lambda q: stats.norm.cdf(q, 6, spread), lb=0, ub=15 * load)
    inputs = {"R": dp.Normal(10, 1), "G": dp.Normal(4, 0.4), "Q": dp.Gumbel(load, cov=0.25)}
    inputs["on"] = dp.Uniform(0, 1) if written else switch(p)

    def margin(x):
        return x["R"] - x["G"] - (x["on"] < p if written else x["on"]) * x["Q"]

    return margin, inputs, p * on + (1 - p) * stats.norm.cdf(0, 6, spread)


def loads(chances, means, *, resistance=10, std=0.5, written=False):
    """Normal loads, each with a switch. Equal ones are summed by the binomial law."""
    inputs = {"R": dp.Normal(resistance, 1)}
    for i, (p, mean) in enumerate(zip(chances, means, strict=True)):
        inputs[f"on{i}"] = dp.Uniform(0, 1) if written else switch(p)
        inputs[f"Q{i}"] = dp.Normal(mean, std) if std else mean

    def margin(x):
        on = x.filter(like="on").to_numpy()
        on = on > 1 - np.array(chances) if written else on
        return x["R"] - (on * x.filter(like="Q").to_numpy()).sum(axis=1)

    kinds, sizes = np.unique(np.column_stack([chances, means]), axis=0, return_counts=True)
    on = np.array([*itertools.product(*(range(size + 1) for size in sizes))])
    failing = stats.norm.cdf(on @ kinds[:, 1], resistance, np.sqrt(1 + std**2 * on.sum(axis=1)))
    return margin, inputs, stats.binom.pmf(on, sizes, kinds[:, 0]).prod(axis=1) @ failing


def all_discrete(law, k, capacity):
    """A sum of counts against a fixed capacity. A tie is a failure."""
    total = np.ones(1)
    for _ in range(k):
        total = np.convolve(total, law.pmf(COUNTS))
    inputs = {f"n{i}": law for i in range(k)}
    return lambda x: capacity - x.sum(axis=1), inputs, total[capacity:].sum()


def two_sided():
    """A load of mean zero, which fails either way, and only when two switches are both on."""
    inputs = {"R": dp.Normal(6, 0.01), "W": dp.Normal(0, 2), "a": switch(1e-2), "b": switch(1e-3)}
    pf = 2e-5 * stats.norm.cdf(0, 6, np.hypot(2, 0.01))
    return lambda x: x["R"] - x["a"] * x["b"] * x["W"].abs(), inputs, pf


def category():
    """A weak material that lies between two common ones."""
    chances, strengths = [0.6, 1e-4, 0.4 - 1e-4], np.array([5.5, 1.0, 5.0])
    inputs = {"kind": dp.Discrete([0, 1, 2], chances), "S": dp.Normal(0, 1)}
    pf = chances @ stats.norm.sf(strengths)
    return lambda x: strengths[x["kind"].to_numpy(int)] - x["S"], inputs, pf


def three_of_twelve():
    """Three particular barriers of twelve must be down. Nothing hints at it before."""
    inputs = {"S": dp.Normal(0, 1)} | {f"b{i}": switch(0.01) for i in range(12)}
    pf = 1e-6 * stats.norm.sf(1) + (1 - 1e-6) * stats.norm.sf(6)
    return lambda x: 6 - 5 * x["b2"] * x["b7"] * x["b11"] - x["S"], inputs, pf


PROBLEMS = {
    "Poisson(3)": counted(8, 1, stats.poisson(3)),
    "Poisson(3), rare": counted(18, 1, stats.poisson(3)),
    "Poisson(100)": counted(150, 5, stats.poisson(100)),
    "5,000 values": counted(5200, 100, stats.randint(0, 5000)),
    **{f"switch {p:g}": accident(p) for p in (0.3, 1e-2, 1e-3, 1e-5)},
    **{f"written {p:g}": accident(p, written=True) for p in (0.3, 1e-2, 1e-3, 1e-5)},
    "written 1e-05, fatal": accident(1e-5, written=True, load=12),
    "3 switches": loads([0.1, 1e-2, 1e-4], [4, 5, 8]),
    "3 written": loads([0.1, 1e-2, 1e-4], [4, 5, 8], written=True),
    "12 rare switches": loads([1e-4] * 12, [4.5] * 12, resistance=11, std=0),
    "20 common switches": loads([0.1] * 20, [1] * 20),
    "3 of 12": three_of_twelve(),
    "two-sided": two_sided(),
    "category": category(),
    "4 dice": all_discrete(stats.randint(1, 7), 4, 23),
    "5 counts": all_discrete(stats.poisson(3), 5, 35),
    "15 coins": all_discrete(stats.bernoulli(0.05), 15, 7),
}


def study(sampler, problem, seeds):
    model, inputs, pf = problem
    results = [sampler(model, dp.Inputs(inputs), rng=seed) for seed in range(seeds)]
    estimates, calls = np.transpose([(r.pf, r.n_calls) for r in results])
    lower, upper = np.transpose([r.interval for r in results])
    converged = np.array([r.converged for r in results])
    near = (2 * lower - estimates <= pf) & (pf <= 2 * upper - estimates)
    return {
        "pf": pf,
        "runs": seeds,
        "converged": converged.sum(),
        "covered": ((lower <= pf) & (pf <= upper)).sum(),
        "silent misses": (converged & ~near).sum(),
        "mean / pf": estimates.mean() / pf,
        "worst converged": abs(estimates[converged] / pf - 1).max(initial=0),
        "calls": int(np.median(calls)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", default=";".join(PROBLEMS))
    parser.add_argument("--samplers", default=",".join(SAMPLERS))
    options = parser.parse_args()
    for method in options.samplers.split(","):
        names = options.problems.split(";")
        rows = {name: study(SAMPLERS[method], PROBLEMS[name], options.seeds) for name in names}
        table = pd.DataFrame.from_dict(rows, orient="index")
        totals = table.select_dtypes("int").sum().drop("calls").to_dict()
        print(method, table.to_string(float_format="{:.3g}".format), sep="\n")
        print(f"totals: {totals}; median calls: {table.calls.median():g}\n", flush=True)


if __name__ == "__main__":
    main()
