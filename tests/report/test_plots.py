"""What is drawn is read back from the Axes, and compared with closed forms."""

import dataclasses
import inspect

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import designpoint as dp
from designpoint import (
    composites,
    optimization,
    probability,
    reliability,
    report,
    solvers,
    surrogates,
)

PLOTS = [getattr(report, name) for name in report.__all__ if name.startswith("plot_")]


def margin(x):
    return x["R"] - x["S"]


def two_modes(x):
    return {"yield": margin(x), "overload": 1e6 * (22 - x["S"])}


def series(ax, label):
    (found,) = (a for a in [*ax.get_children(), *ax.containers] if a.get_label() == label)
    return found


def points(ax, label):
    return series(ax, label).get_xydata()


def outline(ax, gid):
    (found,) = (artist for artist in ax.collections if artist.get_gid() == gid)
    return found.get_paths()[0]


def band_at(ax, label, x):
    corners = series(ax, label).get_paths()[0].vertices
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return heights.min(), heights.max()


def bars(ax, label):
    names = [text.get_text() for text in ax.get_yticklabels()]
    return {names[round(bar.get_center()[1])]: bar.get_width() for bar in series(ax, label)}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", PLOTS, ids=lambda plot: plot.__name__)
def test_a_plot_refuses_another_kind_of_thing_and_leaves_no_figure(plot, pair):
    parameters, before = inspect.signature(plot).parameters, pyplot.get_fignums()
    assert parameters["ax"].kind is inspect.Parameter.KEYWORD_ONLY
    with pytest.raises(dp.InputError, match=r"str|nonsense"):
        plot("nonsense", *[pair] * ("inputs" in parameters))
    assert pyplot.get_fignums() == before


def test_without_an_axes_a_plot_makes_one(runs):
    pyplot.switch_backend("agg")
    ax = report.plot_design(runs)
    assert ax is pyplot.gca()
    pyplot.close(ax.figure)
    with pytest.raises(dp.InputError, match="one Matplotlib Axes, not ndarray"):
        report.plot_design(runs, ax=Figure().subplots(2))


def test_failed_runs_are_crosses(runs, ax):
    assert report.plot_design(runs, ax=ax) is ax
    assert points(ax, "succeeded").tolist() == [[1, 5], [2, 6], [4, 8]]
    assert points(ax, "failed").tolist() == [[3, 7]]
    assert series(ax, "failed").get_marker() != series(ax, "succeeded").get_marker()


def test_a_design_has_a_panel_for_each_pair_that_varies(ax):
    design = pd.DataFrame({"a": [1, 2], "fixed": 0, "b": [3, 4], "kind": ["x", "y"], "c": [5, 6]})
    report.plot_design(design, ax=ax)
    firsts = [panel.lines[0].get_xydata()[0].tolist() for panel in ax.child_axes]
    assert firsts == [[1, 3], [1, 5], [3, 5]]
    with pytest.raises(dp.InputError, match=r"'a', 'fixed'.*not 'A'"):
        report.plot_design(design, ["A", "b"])
    with pytest.raises(dp.InputError, match="'kind' is not numeric"):
        report.plot_design(design, ["kind", "b"])


def test_validation_and_residuals_show_the_errors_with_their_sign(plane):
    X = pd.DataFrame({"a": [0.1, 0.5, 0.9], "b": 0.5, "c": 0.5})
    found = surrogates.validate(plane, X, pd.DataFrame({"u": X["a"] + 16, "v": [-0.2, -0.7, -1.2]}))
    left, right = Figure().subplots(1, 2)
    report.plot_validation(found, output="v", ax=left)
    report.plot_residuals(found, output="v", ax=right)
    assert left.lines[0].get_xydata() == pytest.approx(np.array([[-0.2, -0.7, -1.2], -X["a"]]).T)
    assert left.get_title() == "R² = 0.7200, RMSE = 0.216"  # 1 - 0.14 / 0.5, and √(0.14 / 3)
    assert right.lines[0].get_ydata() == pytest.approx([0.1, 0.2, 0.3])
    assert "bias 0.2" in legend(right)
    with pytest.raises(dp.InputError, match="output must be one of 'u', 'v'"):
        report.plot_validation(found)


def test_the_band_of_a_line_is_the_textbook_prediction_interval(ax):
    x, y = np.arange(5.0), np.array([0.1, 0.8, 2.3, 2.9, 4.2])
    model = surrogates.ResponseSurface(1).fit(pd.DataFrame({"x": x}), y)
    report.plot_slice(model, level=0.9, ax=ax)
    line = np.poly1d(np.polyfit(x, y, 1))
    std = np.sqrt(np.sum((y - line(x)) ** 2) / 3)
    half = stats.t.ppf(0.95, 3) * std * np.sqrt(1 + 1 / 5 + 2**2 / 10)
    assert band_at(ax, "90% band", 4) == pytest.approx((line(4) - half, line(4) + half))
    assert points(ax, "runs")[:, 1] == pytest.approx(y)


def test_a_slice_holds_the_other_variables_and_owns_up_to_extrapolation(plane, ax):
    report.plot_slice(plane, "a", at={"c": 2}, output="u", ax=ax)
    a, u = points(ax, "prediction").T
    assert u == pytest.approx(a + 2 * 0.5 + 30 * 2)
    assert ax.get_title() == "At b = 0.5, c = 2\nOutside the training range in c"
    assert "runs" not in legend(ax)


def test_a_slice_takes_a_whole_point_but_no_misspelt_name(plane, ax):
    report.plot_slice(plane, "a", at=pd.Series({"a": 9, "b": 0, "c": 1, "P": 7}), output="u", ax=ax)
    assert points(ax, "runs") == pytest.approx(np.array([[0, 30], [0.5, 30.5], [1, 31]]))
    with pytest.raises(dp.InputError, match="not 'C'"):
        report.plot_slice(plane, "a", at={"C": 1}, output="u")
    with pytest.raises(dp.InputError, match="not fitted"):
        report.plot_slice(surrogates.Kriging())


def test_contours_lie_where_the_surface_has_their_level(plane, ax):
    report.plot_contour(plane, "b", "a", at={"c": 0}, output="u", band=True, ax=ax)
    lines = ax.collections[1]
    drawn = [(v, p) for v, p in zip(lines.levels, lines.get_paths(), strict=True) if len(p)]
    assert len(drawn) > 3
    for level, path in drawn:
        assert path.vertices @ [2, 1] == pytest.approx(level, abs=1e-9)


def test_round_off_is_not_drawn_as_contours(plane, ax):
    report.plot_contour(plane, "b", "c", output="v", ax=ax)
    assert ax.collections[0].levels == pytest.approx([-0.505, -0.495])


def test_importance_tells_loads_from_resistances_without_colour(pair, ax):
    report.plot_importance(reliability.form(margin, pair), ax=ax)
    assert bars(ax, "resistance (α > 0)") == pytest.approx({"R": 0.64})
    assert bars(ax, "load (α < 0)") == pytest.approx({"S": 0.36})
    assert len({container[0].get_hatch() for container in ax.containers}) == 2


def test_importance_takes_the_weakest_mode_unless_one_is_named(pair):
    found, (left, right) = reliability.form(two_modes, pair), Figure().subplots(1, 2)
    assert report.plot_importance(found, ax=left).get_title() == "β = 3.000, mode yield"
    report.plot_importance(found, output="overload", top=1, ax=right)
    assert right.get_title() == "β = 4.000, mode overload, the largest 1 of 2"
    assert bars(right, "load (α < 0)") == pytest.approx({"S": 1})


def test_three_methods_show_the_same_shares_of_a_sum(pair):
    X = pair.sample(20, rng=0)
    chaos = surrogates.PolynomialChaos(pair).fit(X, margin(X)).statistics()
    moments, sobol = (
        reliability.moments(margin, pair),
        reliability.sobol_indices(margin, pair, rng=0),
    )
    cases = (
        (chaos, "total", 1e-6),
        (moments, "share", 1e-6),
        (sobol, "total", sobol.total_error.max()),
    )
    for found, label, error in cases:
        ax = report.plot_importance(found, ax=Figure().add_subplot())
        assert bars(ax, label) == pytest.approx({"R": 0.64, "S": 0.36}, abs=error)
    with pytest.raises(dp.InputError, match="no scatter"):
        report.plot_importance(reliability.moments(lambda x: 0 * x["R"], pair))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sensitivity_bar_points_the_way_that_beta_moves(pair, sign, ax):
    # β = ±(μR - μS) / σ, so μ dβ/dμ goes as (25, -10) and σ dβ/dσ as (-16, -9).
    report.plot_sensitivity(reliability.form(lambda x: sign * margin(x), pair), ax=ax)
    assert bars(ax, "mean") == pytest.approx({"R": sign, "S": -0.4 * sign}, rel=1e-4)
    assert bars(ax, "standard deviation") == pytest.approx(
        {"R": -sign, "S": -sign * 9 / 16}, rel=1e-4
    )


def test_convergence_follows_the_count_of_failures(pair, ax):
    seen = []

    def recorded(x):
        seen.extend(margin(x) - 10)
        return margin(x) - 10

    report.plot_convergence(reliability.monte_carlo(recorded, pair, n=2000, rng=0), ax=ax)
    failures = np.cumsum(np.array(seen) <= 0)
    n, pf = points(ax, "estimate").T
    assert np.nan_to_num(pf) == pytest.approx(failures[n.astype(int) - 1] / n)
    exact = stats.binomtest(int(failures[-1]), 2000).proportion_ci()
    assert band_at(ax, "its uncertainty", 2000) == pytest.approx(tuple(exact), rel=0.02)


def test_no_failure_is_drawn_as_a_bound(pair, ax):
    found = reliability.monte_carlo(lambda x: margin(x) + 99, pair, n=100, rng=0)
    report.plot_convergence(found, ax=ax)
    assert points(ax, "upper bound")[0] == pytest.approx([100, 1 - 0.05**0.01])
    assert ax.get_title() == "No failure seen: pf < 0.0295, not converged"


def test_active_learning_shows_its_own_bounds_and_its_runs(pair):
    found, (left, right) = reliability.active_learning(margin, pair, rng=0), Figure().subplots(2)
    report.plot_convergence(found, ax=left)
    low, high = band_at(left, "its uncertainty", found.n_calls)
    assert low <= high
    assert -stats.norm.ppf([low, high]) == pytest.approx(3, rel=0.02)
    report.plot_limit_state(found.surrogate, pair, found, grid=21, ax=right)
    assert len(points(right, f"{found.n_calls} runs")) == found.n_calls
    assert "extrapolated" in legend(right)


def test_a_fit_is_drawn_with_its_density_and_quantiles():
    sample = np.array([9.0, 12, 10, 11, 8, 10.5, 9.5, 10])
    fit = probability.fit_distribution(sample, family="normal", resolution=0)
    left, right = Figure().subplots(2)
    normal = stats.norm(10, fit.distribution.std)
    report.plot_histogram(fit, ax=left)
    assert sum(bar.get_width() * bar.get_height() for bar in left.patches) == pytest.approx(1)
    x, density = points(left, "normal fit").T
    assert density == pytest.approx(normal.pdf(x))
    report.plot_qq(fit, ax=right)
    fitted, values = points(right, "8 values").T
    assert values.tolist() == sorted(sample)
    # The greatest of n values has the distribution F^n.
    assert fitted[-1] == pytest.approx(normal.ppf(0.5 ** (1 / 8)))
    assert band_at(right, "95% band", fitted[-1]) == pytest.approx(
        normal.ppf(np.array([0.025, 0.975]) ** (1 / 8))
    )


def test_the_reliability_curve_marks_each_load_at_its_reliability(ax):
    capacity = dp.Normal(20, 2)
    loads = {"code": 16, "ours": reliability.design_value(capacity, 0.9999), "tiny": 1}
    report.plot_reliability(capacity, loads, measured=[23, 19, 21], ax=ax)
    load, survival = points(ax, "capacity").T
    assert survival == pytest.approx(stats.norm.sf(load, 20, 2))
    assert points(ax, "code: 16, at 0.977")[0] == pytest.approx([16, 0.97725], abs=1e-5)
    assert points(ax, "ours: 12.56, at 0.9999")[0] == pytest.approx([20 - 2 * 3.719016, 0.9999])
    assert series(ax, "tiny: 1, at > 0.999999999").get_marker() == "None"
    assert points(ax, "measured")[0] == pytest.approx([19, 0.5 ** (1 / 3)])
    with pytest.raises(dp.InputError, match="name each load"):
        report.plot_reliability(capacity, [16])


def test_a_second_reliability_curve_has_other_dashes(ax):
    report.plot_reliability(dp.Normal(20, 2), family="laplace", ax=ax)
    report.plot_reliability({"a": dp.Normal(20, 2), "b": dp.Normal(21, 3)}, ax=ax)
    load, survival = points(ax, "laplace").T
    assert survival == pytest.approx(stats.laplace.sf(load, 20, 2**0.5))
    load, survival = points(ax, "all modes").T
    assert 1 - survival == pytest.approx(
        1 - stats.norm.sf(load, 20, 2) * stats.norm.sf(load, 21, 3), 1e-2
    )
    assert len({line.get_linestyle() for line in ax.lines}) == 2


def test_an_optimistic_reliability_curve_says_so(ax):
    skewed = reliability.moments(lambda x: 9 - x["X"], {"X": dp.Gumbel(3, 1)})
    assert "notes" in report.plot_reliability(skewed, ax=ax).get_title()


def test_a_limit_state_is_drawn_with_its_design_points_and_rings(pair, ax):
    report.plot_limit_state(two_modes, pair, reliability.form(two_modes, pair), ax=ax)
    assert outline(ax, "g = 0: yield").vertices @ [1, -1] == pytest.approx(0, abs=1e-9)
    assert outline(ax, "g = 0: overload").vertices[:, 1] == pytest.approx(22)
    assert points(ax, "design point") == pytest.approx(np.array([[15.4, 15.4], [25, 22]]), abs=1e-3)
    R, S = points(ax, "β = 1, 2, 3").T
    assert np.hypot((R - 25) / 4, (S - 10) / 3) == pytest.approx(1)


@pytest.mark.parametrize(("system", "one_is_enough"), [("series", True), ("parallel", False)])
def test_the_shading_follows_the_system(pair, ax, system, one_is_enough):
    report.plot_limit_state(two_modes, pair, system=system, ax=ax)
    shaded = outline(ax, "failure").contains_points([(25, 10), (10, 15), (35, 23), (10, 23)])
    assert shaded.tolist() == [False, one_is_enough, one_is_enough, True]


def test_nan_is_not_drawn_as_safe(pair, ax):
    report.plot_limit_state(lambda x: (margin(x) + 99).where(x["R"] < 30), pair, ax=ax)
    assert outline(ax, "undefined").contains_points([(29, 10), (31, 10)]).tolist() == [False, True]
    assert ax.get_title() == "No point of the grid fails"


def test_the_grid_stays_where_the_variables_can_be(ax):
    inputs = {"a": dp.LogNormal(1, 1), "b": dp.Uniform(0, 1), "c": 0.5}
    report.plot_limit_state(lambda x: np.sqrt(x["a"] * x["b"]) - x["c"], inputs, ax=ax)
    assert "undefined" not in legend(ax)
    with pytest.raises(dp.InputError, match="two random variables, not 3"):
        report.plot_limit_state(margin, inputs | {"c": dp.Normal(0, 1)})


def test_a_plot_does_not_spend_a_solvers_runs_unasked(pair, tmp_path, ax):
    solver = solvers.PythonSolver(lambda R, S: R - S, cache=tmp_path / "runs.db")
    # The second time, the store holds the first trial.
    for _ in range(2):
        with pytest.raises(dp.InputError, match="22,801 runs"):
            report.plot_limit_state(lambda x: 2 * solver(x), pair)
    report.plot_limit_state(solver, pair, samples=pair.sample(50, rng=0), grid=3, ax=ax)
    assert len(solvers.read_store(tmp_path / "runs.db")) == 2 + 9


def test_a_history_ends_at_the_optimum(problem):
    found = optimization.minimize_cost(problem, beta=3)
    for y, value in [(None, 6), ("d", 3), ("beta", 3)]:
        ax = report.plot_history(found, y, ax=Figure().add_subplot())
        assert points(ax, "result")[0] == pytest.approx([found.n_calls, value], rel=1e-3)
    assert list(series(ax, "target").get_ydata()) == [3, 3]
    with pytest.raises(dp.InputError, match="'cost', 'beta', 'd'"):
        report.plot_history(found, "mass")


def test_a_robust_history_ends_at_the_design_value(problem, ax):
    report.plot_history(optimization.robust_design(problem, b=3), "value", ax=ax)
    assert points(ax, "result")[0, 1] == pytest.approx(5 - 3, rel=1e-3)


def test_a_missed_target_stands_off_the_cost_curve(problem, ax):
    report.plot_cost_curve(optimization.cost_curve(problem, betas=[2, 3, 6]), ax=ax)
    assert points(ax, "optimum") == pytest.approx(np.array([[2, 4], [3, 6]]), rel=1e-3)
    assert points(ax, "not feasible") == pytest.approx(np.array([[5, 10]]), rel=1e-3)
    (above,) = ax.child_axes
    ticks = dict(
        zip([t.get_text() for t in above.get_xticklabels()], above.get_xticks(), strict=True)
    )
    assert ticks["$10^{-3}$"] == pytest.approx(3.0902, abs=1e-4)


def test_a_mode_shows_its_waves_and_its_clamped_ends(ax):
    ply = composites.Material(E1=125e3, E2=10e3, G12=5e3, nu12=0.3)
    found = composites.linear_buckling(
        composites.Cylinder(50, 100, composites.Laminate([0, 90, 0], 0.3, ply))
    )
    wall = np.asarray(report.plot_mode(found, ax=ax).images[0].get_array())
    assert np.abs(np.fft.rfft(wall[:, :-1])).sum(axis=0).argmax() == found.waves > 0
    assert wall[[0, -1]] == pytest.approx(0, abs=1e-9)
    assert wall.max() == pytest.approx(1, abs=1e-3)
    doubtful = dataclasses.replace(found, converged=False)
    assert "not converged" in report.plot_mode(doubtful, ax=ax).get_title()


def test_an_imperfection_is_the_right_way_up_and_lighter_outward(ax):
    field = composites.ImperfectionField(cos=np.zeros((2, 2)), sin=[[0, 0], [0, 0.2]], length=500)
    (image,) = report.plot_imperfection(field, ax=ax).images
    wall = np.asarray(image.get_array())
    z, theta = np.linspace(0, np.pi, len(wall)), np.linspace(0, 2 * np.pi, wall.shape[1])
    assert wall == pytest.approx(0.2 * np.outer(np.cos(z), np.sin(theta)))
    assert (image.origin, ax.get_ylim(), ax.get_xlim()) == ("lower", (0, 500), (0, 360))
    grey = image.to_rgba(np.linspace(-0.2, 0.2, 11))[:, :3] @ [0.299, 0.587, 0.114]
    assert (np.diff(grey) > 0).all()


def test_names_are_not_read_as_formulas_or_dropped(pair, ax):
    inputs = {r"$\cost$": pair["R"], "S": pair["S"]}
    report.plot_limit_state(
        lambda x: {"_a": x.iloc[:, 0] - 20, "$b^$": x["S"] - 9}, inputs, grid=5, ax=ax
    )
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == r"\$\cost\$"
    assert {" _a", r"\$b^\$"} <= set(legend(ax))
