import functools
import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint.solvers import PythonSolver, read_store

X = {"x": [1.0, 2.0]}


def cell(source, **variables):
    """Define `f` as a notebook would: with no file behind it."""
    namespace = {"__name__": "__main__", "np": np, "pd": pd, "functools": functools, **variables}
    exec(source, namespace)
    return namespace["f"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x * %s",
        "f = lambda x, k=%s: x * k",
        "def f(x, *, k=%s): return x * k",
        "k = %s\ndef f(x): return x * k",
        "k = %s\ndef f(x): return sum(x * k for _ in [0])",
        "f = (lambda k: lambda x: x * k)(%s)",
        "def g(x): return x * %s\ndef f(x): return g(x)",
        "@functools.cache\ndef g(x): return x * %s\ndef f(x): return g(x)",
        "k = np.zeros(5000); k[2500] = %s\ndef f(x): return x * k.sum()",
        "k = pd.DataFrame({'a': ['s'], 'b': [%s]})\ndef f(x): return x * k.b[0]",
        "k = {'mesh': [{'n': %s}]}\ndef f(x): k['x'] = x; return x * k['mesh'][0]['n']",
        "def g(x, k): return x * k\nf = functools.update_wrapper(functools.partial(g, k=%s), len)"
        "\ndel f.__wrapped__",
        "class M:\n def __call__(self, x): return x * self.k\nf = M(); f.k = %s",
        "class M:\n k = %s\n def solve(self, x): return x * self.k\nf = M().solve",
        "class B:\n k = property(lambda _: %s)\nclass M(B): pass\ndef f(x): return x * M().k",
        "class M:\n def add(self, x): return x * %s\nm = M()\ndef f(x): return m.add(x)",
    ],
)
def test_after_a_change_old_results_are_kept_but_not_served(source):
    old = PythonSolver(cell(source % 2), cache="runs.db")
    assert old(X).tolist() == [2, 4]
    assert PythonSolver(cell(source % 2), cache="runs.db").run(X).n_runs == 0
    with pytest.warns(dp.DesignPointWarning, match=f"version='{old.version}'"):
        assert PythonSolver(cell(source % 3), cache="runs.db")(X).tolist() == [3, 6]
    assert read_store("runs.db")["y"].tolist() == [2, 4, 3, 6]
    reused = PythonSolver(cell(source % 3), cache="runs.db", version=old.version)
    assert reused(X).tolist() == [2, 4]


def test_the_name_of_a_keyword_argument_counts():
    versions = {PythonSolver(cell(f"f = lambda x: g({k}=x)")).version for k in ("low", "high")}
    assert len(versions) == 2


def test_comments_docstrings_and_unused_variables_do_not_count():
    plain = cell("def f(x): return x.real * 2", real=1)
    edited = cell("\n\ndef f(x):\n    'Doubles.'\n    # Why.\n    return x.real * 2", real=2)
    assert PythonSolver(plain).version == PythonSolver(edited).version


def test_a_change_after_the_solver_was_made_is_noticed():
    factor = 2
    Path("offset.txt").write_text("0")

    def f(x):
        return factor * x + int(Path("offset.txt").read_text())

    solver = PythonSolver(f, depends_on=["offset.txt"])
    assert solver(X).tolist() == [2, 4]
    factor = 3
    assert solver(X).tolist() == [3, 6]
    Path("offset.txt").write_text("1")
    assert solver(X).tolist() == [4, 7]


@pytest.mark.parametrize(
    "source", ["def f(x): return helper.g(x)", "def f(x):\n import helper\n return helper.g(x)"]
)
def test_the_users_own_modules_are_followed(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    versions = set()
    for factor in (2, 30):
        Path("helper.py").write_text(f"K = {factor}\ndef g(x): return K * x")
        versions.add(PythonSolver(cell(source, helper=importlib.import_module("helper"))).version)
        del sys.modules["helper"]
    assert len(versions) == 2


def test_a_functions_own_counter_does_not_make_it_another_solver():
    n = 0

    def counting(x):
        nonlocal n
        n += 1
        return x

    for _ in range(3):
        PythonSolver(counting, cache="runs.db").run(X)
    assert n == 2


def test_an_object_may_hold_the_solver_of_its_own_method():
    class Study:
        def __init__(self):
            self.solver = PythonSolver(self.load)

        def load(self, x):
            return 2 * x

    assert Study().solver(X).tolist() == [2, 4]


def test_a_version_of_ones_own_survives_any_edit_and_a_new_one_starts_afresh():
    def solve(factor, version):
        return PythonSolver(lambda x: factor * x, cache="runs.db", version=version)(X).tolist()

    assert [solve(2, "v1"), solve(3, "v1"), solve(3, "v2")] == [[2, 4], [2, 4], [3, 6]]


def test_two_functions_under_one_version_get_a_warning():
    PythonSolver(cell("def mass(x): return x\nf = mass"), cache="runs.db", version=1).run(X)
    with pytest.warns(dp.DesignPointWarning, match="load is served results that mass stored"):
        PythonSolver(cell("def load(x): return x\nf = load"), cache="runs.db", version=1).run(X)


def test_the_fingerprint_is_the_same_in_another_process(start_script, monkeypatch):
    source = """
        import dataclasses, enum, logging, pathlib, re, threading
        import numpy as np, pandas as pd
        import designpoint as dp
        from scipy.interpolate import CubicSpline
        from scipy.stats import norm

        @dataclasses.dataclass
        class Ply:
            angles: frozenset = frozenset({"a", "b", "c"})
            kind: enum.Enum = enum.Enum("Kind", "TAPE FABRIC").TAPE

        things = [
            Ply(), norm, norm(1, 2), CubicSpline([0, 1, 2], [0, 1, 4]), {"x", "y", "z"}, object(),
            pd.DataFrame({"s": ["a"]}), threading.Lock(), logging.getLogger("a"), re.compile("a"),
            dp.Inputs({"a": dp.Gumbel(1, 1)}), pathlib.Path("a"), np.sin, np.vectorize(abs),
            np.random.default_rng(0), np.random.rand, sys.stdout, os.environ,
        ]
        for thing in things:
            print(solvers.PythonSolver(lambda x: (thing, x in {"p", "q", "r"})).version)
    """
    processes = []
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        processes.append(start_script(source))
    first, second = (process.stdout.read().split() for process in processes)
    assert first == second
    assert len(set(first)) == 18


def version_with(thing):
    return PythonSolver(lambda x: (thing, x)).version


def test_inputs_count_by_their_distributions_and_dependence():
    def shifted(by):
        class Shifted(dp.Normal):
            def from_standard(self, u):
                return super().from_standard(u) + by

        return dp.Inputs({"a": dp.probability.Truncated(Shifted(0, 1), lower=-9)})

    pair = {"a": dp.Normal(0, 1), "b": dp.Gumbel(1, 1)}
    tied = dp.Inputs(pair, {("a", "b"): 0.5})
    others = [dp.Inputs(pair), dp.Inputs(pair | {"b": dp.Gumbel(1, 2)}), shifted(0), shifted(1)]
    assert len({version_with(inputs) for inputs in [tied, *others]}) == 5
    assert version_with(dp.Inputs.from_dict(tied.to_dict())) == version_with(tied)


def test_a_surrogate_counts_by_its_runs_and_options_and_not_by_its_use():
    points = pd.DataFrame({"a": np.linspace(0, 1, 8)})
    y = np.sin(3 * points["a"])
    model = dp.surrogates.Kriging().fit(points, y)
    before = version_with(model)
    with pytest.warns(dp.ExtrapolationWarning):
        model.predict(points + 5, return_std=True)
    dp.surrogates.save(model, "model.dpm")
    assert version_with(model) == version_with(dp.surrogates.load("model.dpm")) == before

    def scaled(factor):
        class Scaled(dp.surrogates.Kriging):
            def predict(self, X):
                return factor * super().predict(X)

        return Scaled().fit(points, y)

    others = [
        dp.surrogates.Kriging().fit(points, 2 * y),
        dp.surrogates.Kriging(kernel="matern32").fit(points, y),
        dp.surrogates.ResponseSurface().fit(points, y),
        scaled(2),
        scaled(3),
    ]
    model.factor = 2
    assert len({before, *map(version_with, [model, *others])}) == 7


@pytest.mark.parametrize(
    "source",
    [
        "s = {'k': 1}\ndef f(x):\n k = s['k']\n s['k'] = 2\n return k * x",
        "s = {'k': 1}\ndef f(x):\n y = s.get('k') * x\n s['k'] += 1\n return y",
        "s = {'k': .5}\ndef f(x):\n s['k'] *= 2\n return s['k'] * x",
        "s = [1]\ndef f(x):\n k = s[0]\n s[0] = 2\n return k * x",
        "k = 1\ndef f(x):\n global k\n y = x if k == 1 else 2 * x\n k = 2\n return y",
        "class M:\n def __init__(m): m.k = 1\n def __call__(m, x):\n"
        "  y = m.k * x\n  m.k = 2\n  return y\nf = M()",
    ],
)
def test_a_function_that_reads_its_state_and_then_sets_it_gets_no_stale_value(source):
    function = cell(source)
    with pytest.warns(dp.DesignPointWarning) as caught:
        values = [PythonSolver(function, cache="runs.db")({"x": 3})[0] for _ in "12"]
    assert values == [3, 6]
    assert "and then changes it" in str(caught[0].message)


def test_a_setting_that_is_changed_by_a_method_makes_a_new_solver_another_one():
    function = cell("s = {'k': 1}\ndef f(x):\n k = s['k']\n s.update(k=2)\n return k * x")
    assert PythonSolver(function, cache="runs.db")({"x": 3})[0] == 3
    with pytest.warns(dp.DesignPointWarning, match="another version"):
        assert PythonSolver(function, cache="runs.db")({"x": 3})[0] == 6


@pytest.mark.parametrize(
    "source",
    [
        "s = {'n': 0}\ndef f(x):\n s['n'] += 1\n assert s['n'] < 99\n return x",
        "n = 0\ndef f(x):\n global n\n n = n + 1\n return x",
        "n = 0\ndef f(x):\n global n\n n += 1\n folder = f'run{n}'\n return x",
        "s = [0]\ndef f(x):\n s[0] += 1\n return x",
        "s = {'t': 0}\ndef g(): return s['t']\ndef f(x):\n s['t'] = x\n return g()",
        "s = {}\ndef f(x):\n if x not in s: s[x] = x\n return s[x]",
        "m = None\ndef f(x):\n global m\n if m is None: m = 1\n return m * x",
        "s = []\ndef f(x):\n s.append(x)\n return x + 0 * len(s)",
    ],
)
def test_counters_scratch_values_and_caches_leave_it_the_same_solver(source):
    function = cell(source)
    assert [PythonSolver(function, cache="runs.db").run(X).n_runs for _ in "123"] == [2, 0, 0]


def test_a_library_installed_on_another_path_is_not_followed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("mesher-1.0.dist-info").mkdir()
    Path("mesher-1.0.dist-info/RECORD").write_text("mesher.py,,\n")
    for name in ("mesher", "mine"):
        Path(f"{name}.py").write_text("K = 1\ndef g(x): return K * x")
    modules = {name: importlib.import_module(name) for name in ("mesher", "mine")}
    solver = PythonSolver(cell("def f(x): return mesher.g(x) + mine.g(x)", **modules))
    versions = [solver.version]
    for name, module in modules.items():
        module.K = 2
        versions.append(solver.version)
        del sys.modules[name]
    assert versions[0] == versions[1] != versions[2]
