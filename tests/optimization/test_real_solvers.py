"""Outputs that hide modes, carry noise, jump or fail.

The structures' optima are from nested FORM and SLSQP on their separate, exact modes, and from
importance sampling for the true probability.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from designpoint import Gumbel, LogNormal, Normal, Uniform, reliability
from designpoint.optimization import Problem, maximize_reliability, minimize_cost

STANDARD = {"a": Normal(0, 1), "b": Normal(0, 1)}


def signed(found):
    return found.feasible and found.converged


def first_order_beta(modes, problem, design):
    answer = reliability.form(modes, problem.inputs_at(design))
    return min(mode.beta for mode in answer.modes.values())


def sampled_beta(modes, problem, design):
    inputs = problem.inputs_at(design)
    return reliability.importance_sampling(modes, inputs, target_cov=0.01, rng=0).beta


def panel_modes(x):
    """Skin, blade and column buckling, and yield, of one bay of a blade-stiffened panel."""
    skin, blade = x["b"] * x["t"], x["h"] * x["ts"]
    area, offset = skin + blade, (x["h"] + x["t"]) / 2
    inertia = (skin * x["t"] ** 2 + blade * x["h"] ** 2) / 12 + skin * blade / area * offset**2
    plate = np.pi**2 * x["E"] / (12 * (1 - 0.3**2))
    strengths = {
        "skin": 4 * plate * (x["t"] / x["b"]) ** 2,
        "blade": 0.43 * plate * (x["ts"] / x["h"]) ** 2,
        "column": x["fixity"] * np.pi**2 * x["E"] * inertia / (area * 800**2),
        "yield": x["fy"],
    }
    return pd.DataFrame(strengths).mul(area / (x["N"] * x["b"]), axis=0) - 1


def panel(hidden):
    fixed = {
        "E": Normal(71_000, cov=0.03),
        "fy": LogNormal(380, cov=0.06),
        "N": Gumbel(500, cov=0.12),
        "fixity": LogNormal(0.9, cov=0.08),
    }
    return Problem(
        design={"t": (1, 5), "ts": (1, 6), "h": (15, 70), "b": (50, 250)},
        inputs=lambda d: (
            fixed | {k: Normal(d[k], cov=0.03) for k in ("t", "ts")} | {"h": Normal(d["h"], 0.3)}
        ),
        cost=lambda d: d["t"] + (d["h"] * d["ts"] + 30) / d["b"],
        limit_state=(lambda x: panel_modes(x).min(axis=1)) if hidden else panel_modes,
    )


@pytest.mark.parametrize(
    ("method", "start"),
    [
        ("local_surface", None),
        ("local_surface", {"t": 1.2, "ts": 5.5, "h": 20, "b": 230}),
        ("local_surface", {"t": 4.8, "ts": 1.3, "h": 65, "b": 60}),
        ("kriging", {"t": 4, "ts": 5, "h": 60, "b": 100}),
        ("sora", None),
    ],
)
def test_modes_hidden_in_one_output_are_each_held(method, start):
    found = minimize_cost(problem := panel(hidden=True), beta=3.5, method=method, start=start)
    assert signed(found)
    assert found.cost == pytest.approx(4.777, rel=5e-3)
    assert first_order_beta(panel_modes, problem, found.design) == pytest.approx(3.5, abs=0.02)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_system_that_is_weaker_than_its_modes_is_told(hidden):
    found = minimize_cost(problem := panel(hidden), beta=3.5)
    assert found.beta == pytest.approx(3.5, abs=0.01)
    true = sampled_beta(panel_modes, problem, found.design)
    assert found.system_beta == pytest.approx(true, abs=0.03)
    assert f"system_beta is {found.system_beta:.2f}, not 3.50" in " ".join(found.notes)


@pytest.mark.parametrize("hidden", [False, True])
def test_the_panel_meets_its_true_probability(hidden):
    found = minimize_cost(problem := panel(hidden), beta=3.5, target="probability")
    assert signed(found)
    assert found.n_calls <= 250
    assert found.cost == pytest.approx(4.87, rel=0.01)
    true = sampled_beta(panel_modes, problem, found.design)
    assert true == pytest.approx(3.5, abs=0.03)
    assert found.interval[0] < special.ndtr(-true) < found.interval[1] < 1.5 * found.interval[0]


def spring_modes(x, errors=(1, 1, 1)):
    """Shear stress with Wahl's factor, travel and surge frequency of a coil spring."""
    index = x["D"] / x["d"]
    wahl = (index - 0.25) / (index - 1) + 0.615 / index
    rate = x["G"] * x["d"] / (8 * index**3 * x["n"])
    surge = np.sqrt(x["G"].abs() / 1.57e-8) / (2 * np.pi * index * x["D"] * x["n"])
    return {
        "shear": x["tau"] - errors[0] * wahl * 8 * x["F"] * index / (np.pi * x["d"] ** 2),
        "travel": errors[1] * 400 / rate - 25,
        "surge": errors[2] * surge - 100,
    }


def remeshing(x, salt):
    """Return repeatable noise of std 1, which changes with the last bit of any input."""
    hashed = pd.util.hash_pandas_object(x.assign(salt=salt), index=False).to_numpy()
    return (hashed / 2.0**64 - 0.5) * np.sqrt(12)


def spring(limit_state):
    fixed = {
        "F": Normal(400, cov=0.08),
        "G": Normal(79_000, cov=0.03),
        "tau": LogNormal(750, cov=0.06),
    }
    return Problem(
        design={"d": (2, 8), "D": (15, 60), "n": (4, 20)},
        inputs=lambda d: fixed | {"d": Normal(d["d"], cov=0.01), "D": Normal(d["D"], cov=0.015)},
        cost=lambda d: (d["n"] + 2) * d["D"] * d["d"] ** 2,
        limit_state=limit_state,
    )


@pytest.mark.parametrize("method", ["local_surface", "sora"])
@pytest.mark.parametrize("noise", [0.001, 0.005])
def test_noise_is_averaged_out_and_its_level_is_told(noise, method):
    problem = spring(lambda x: spring_modes(x, [1 + noise * remeshing(x, k) for k in range(3)]))
    found = minimize_cost(problem, beta=3, method=method)
    assert signed(found)
    assert found.n_calls <= (250 if method == "local_surface" else 2500)
    assert found.cost == pytest.approx(4587.2, rel=0.015)
    assert first_order_beta(spring_modes, problem, found.design) > 2.95
    assert found.modes["surge"].noise == pytest.approx(100 * noise, rel=0.4)
    assert f"{found.modes['surge'].noise:.2g} for 'surge'" in " ".join(found.notes)
    assert found.method == "Sequential local surfaces"


def test_a_smooth_solver_is_not_called_noisy():
    found = minimize_cost(spring(spring_modes), beta=3)
    assert found.cost == pytest.approx(4587.2, rel=2e-3)
    assert [mode.noise for mode in found.modes.values()] == [0, 0, 0]


def test_noise_that_does_not_repeat_is_averaged_out():
    rng = np.random.default_rng(0)
    problem = spring(lambda x: spring_modes(x, rng.normal(1, 0.003, (3, len(x)))))
    found = minimize_cost(problem, beta=3, target="probability")
    assert signed(found)
    assert found.cost == pytest.approx(4770, rel=0.025)
    assert sampled_beta(spring_modes, problem, found.design) > 2.95


@pytest.mark.parametrize("method", ["local_surface", "sora"])
def test_the_greatest_beta_is_found_through_rounding(method):
    problem = spring(lambda x: {name: g.round(1) for name, g in spring_modes(x).items()})
    found = maximize_reliability(problem, max_cost=4587.2, method=method)
    assert signed(found)
    assert first_order_beta(spring_modes, problem, found.design) == pytest.approx(3, abs=0.05)
    assert found.beta == pytest.approx(3, abs=0.05)


def truss_modes(x):
    """Two tubes that meet at a load. There is no answer past Euler's load or for a thin wall."""
    length, slenderness = np.hypot(1500, x["H"]), x["D"] / x["t"]
    stress = x["P"] / (2 * x["H"] / length) / (np.pi * x["D"] * x["t"])
    euler = x["E"] * (np.pi / length) ** 2 * (x["D"] ** 2 + x["t"] ** 2) / 8
    total = x["fy"] + 1.2 * euler
    margins = {
        "column": (total - np.sqrt(total**2 - 4 * x["fy"] * euler)) / 2 - stress,
        "wall": 0.08 * x["E"] / slenderness - stress,
        "sag": 6 - stress / x["E"] * length**2 / x["H"],
    }
    return pd.DataFrame(margins).where((stress <= euler) & (slenderness <= 90))


@pytest.mark.parametrize("method", ["local_surface", "kriging", "sora"])
@pytest.mark.parametrize("start", [None, {"D": 155, "t": 0.9, "H": 600}, {"D": 35, "H": 2400}])
def test_regions_where_the_solver_fails_are_stepped_around_even_at_the_start(method, start):
    fixed = {
        "P": Gumbel(1e5, cov=0.15),
        "E": LogNormal(2.1e5, cov=0.04),
        "fy": LogNormal(390, cov=0.07),
    }
    problem = Problem(
        design={"D": (30, 160), "t": (0.8, 6), "H": (500, 2500)},
        inputs=lambda d: fixed | {"D": Normal(d["D"], cov=0.01), "t": Normal(d["t"], cov=0.04)},
        cost=lambda d: 7.85e-6 * 2 * np.hypot(1500, d["H"]) * np.pi * d["D"] * d["t"],
        limit_state=truss_modes,
    )
    found = minimize_cost(problem, beta=3.3, method=method, start=start)
    assert signed(found)
    assert found.cost == pytest.approx(15.858, rel=5e-3)


def one_size(limit_state, inputs=STANDARD, design=(0, 10)):
    return Problem(
        design={"d": design}, inputs=inputs, cost=lambda d: d["d"], limit_state=limit_state
    )


def test_failed_runs_inside_the_target_are_not_counted_as_safe():
    problem = one_size(lambda x: (x["d"] - x["a"]).where(x["b"] < 1.5))
    found = minimize_cost(problem, beta=3)
    assert (found.status, found.feasible) == ("failed_runs", False)


@pytest.mark.parametrize(("design", "size"), [((0, 10), 4.5), (range(1, 12), 5)])
def test_a_mode_that_is_hidden_at_the_medians_decides(design, size):
    problem = one_size(
        lambda x: np.minimum(x["d"] - x["a"], 2 * x["d"] + 3 * x["a"]), design=design
    )
    found = minimize_cost(problem, beta=3)
    assert signed(found)
    assert found.cost == pytest.approx(size, rel=2e-3)


@pytest.mark.parametrize("idle", [0, 5, 6, 12])
@pytest.mark.parametrize(("curvature", "size"), [(0.14, 3), (0.25, 3.25)])
def test_idle_variables_change_nothing_and_a_saddle_is_no_design_point(idle, curvature, size):
    # On the circle, a + c b² is greatest at b = 0 if 6c < 1, and else it is 9c + 1 / 4c.
    inputs = STANDARD | {f"idle{i}": Normal(0, 1) for i in range(idle)}
    problem = one_size(lambda x: x["d"] - x["a"] - curvature * x["b"] ** 2, inputs)
    found = minimize_cost(problem, beta=3)
    assert signed(found)
    assert found.cost == pytest.approx(size, abs=0.01)


def test_a_load_that_is_seldom_there_is_not_signed_away():
    problem = Problem(
        design={"m": (5, 20)},
        inputs=lambda d: {
            "R": Normal(d["m"], 1),
            "G": Normal(4, 0.4),
            "Q": Gumbel(4, cov=0.25),
            "on": Uniform(0, 1),
        },
        cost=lambda d: d["m"],
        limit_state=lambda x: x["R"] - x["G"] - x["Q"] * (x["on"] < 0.05),
    )
    scale = np.sqrt(6) / np.pi
    load, spread = stats.gumbel_r(4 - np.euler_gamma * scale, scale), np.hypot(1, 0.4)

    def beta(m):
        loaded = load.expect(lambda q: special.ndtr((4 + q - m) / spread), lb=0, ub=30)
        return -special.ndtri(0.95 * special.ndtr((4 - m) / spread) + 0.05 * loaded)

    assert optimize.brentq(lambda m: beta(m) - 3.8, 5, 20) == pytest.approx(13.39, abs=0.01)
    # A search from the medians never meets the load, and ends at 8.09.
    assert beta(minimize_cost(problem, beta=3.8, max_calls=30_000, check="sampling").cost) > 3.8
    by_form = minimize_cost(problem, beta=3.8, max_calls=30_000, method="sora")
    safe = beta(by_form.cost) > 3.8
    if safe and not by_form.feasible and by_form.status == "unverified":
        pytest.xfail("A known miss: on some processors the check cannot confirm this safe design.")
    assert by_form.feasible == safe


def test_a_fixed_value_for_collapse_is_stepped_around():
    def modes(x):
        return {name: g.where(g > -8, -1.0) for name, g in spring_modes(x).items()}

    found = minimize_cost(spring(modes), beta=3)
    assert signed(found)
    assert found.cost == pytest.approx(4587.2, rel=5e-3)


def test_a_verdict_of_pass_or_fail_is_not_signed():
    found = minimize_cost(one_size(lambda x: np.sign(x["d"] - x["a"])), beta=3)
    assert (found.status, found.feasible) == ("failed_runs", False)


def test_a_life_over_decades_takes_few_runs():
    # The life is lognormal, so β is linear in the logarithm of the size.
    inputs = {"load": LogNormal(1, cov=0.2), "scatter": LogNormal(1, cov=0.5)}
    problem = one_size(lambda x: x["scatter"] * (x["d"] / x["load"]) ** 10 - 1e7, inputs, (2, 60))
    load, scatter = np.log1p(0.2**2), np.log1p(0.5**2)
    logarithm = np.log(1e7) + scatter / 2 - 5 * load + 3 * np.sqrt(100 * load + scatter)
    found = minimize_cost(problem, beta=3)
    assert signed(found)
    assert found.cost == pytest.approx(np.exp(logarithm / 10), rel=2e-3)
    assert found.system_beta == pytest.approx(3, abs=0.03)
    assert found.n_calls < 60


def two_sizes(limit_state):
    return Problem(
        design={"p": (0, 10), "q": (0, 10)},
        inputs=STANDARD,
        cost=lambda d: d["p"] + d["q"],
        limit_state=limit_state,
    )


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_hidden_modes_may_have_unlike_units(unit):
    problem = two_sizes(lambda x: np.minimum(x["p"] - x["a"], unit * (x["q"] - x["b"])))
    found = minimize_cost(problem, beta=3)
    assert signed(found)
    assert found.design.tolist() == pytest.approx([3, 3], abs=0.02)


@pytest.mark.parametrize("target", ["form", "probability"])
def test_a_mode_without_random_variation_adds_no_probability(target):
    problem = two_sizes(lambda x: {"random": x["p"] - x["a"], "fixed": x["q"] - 4})
    found = minimize_cost(problem, beta=3, target=target)
    assert signed(found)
    assert 4 < found.design["q"] < 4.01
    assert found.system_beta == pytest.approx(3, abs=0.02)


def test_the_other_side_of_a_tolerance_is_found():
    # Seen from the start, a smaller size is safer and cheaper without end.
    problem = one_size(lambda x: np.minimum(12 - x["d"] - x["a"], x["d"] + x["a"] - 4))
    found = minimize_cost(problem, beta=3, start={"d": 10})
    assert signed(found)
    assert found.cost == pytest.approx(7, rel=2e-3)


def test_noise_is_noticed_though_the_first_three_runs_show_none():
    rng, made = np.random.default_rng(0), []

    def modes(x):
        numbers = len(made) + np.arange(len(x))
        made.extend(numbers)
        return spring_modes(x, np.where(numbers < 3, 1, rng.normal(1, 0.003, (3, len(x)))))

    found = minimize_cost(spring(modes), beta=3)
    assert signed(found)
    assert found.cost == pytest.approx(4587.2, rel=0.025)
    assert found.modes["surge"].noise == pytest.approx(0.3, rel=0.4)


def test_a_design_that_fails_everywhere_is_not_called_the_safest():
    problem = Problem(
        design={"d": (0, 1)},
        inputs=lambda _: STANDARD,
        cost=lambda design: design["d"],
        limit_state=lambda x: -1 - np.exp(-x["d"]) - 0.001 * np.tanh(x["a"]),
    )
    found = minimize_cost(problem, beta=3)
    assert (found.feasible, found.status) == (False, "stalled")
