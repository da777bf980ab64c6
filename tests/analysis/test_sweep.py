import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym import progress

lam, mu = sp.symbols("lambda mu", positive=True)
UNIT = sm.Model.from_generator([[-lam, lam], [mu, -mu]], down=[1])
RATES, REPAIRS, TIMES = np.array([0.1, 0.5, 2]), np.array([1.0, 3]), np.linspace(0, 2, 5)


def availability(time, failure, repair):
    return (repair + failure * np.exp(-(failure + repair) * time)) / (failure + repair)


@pytest.mark.parametrize("count", [3, 1500])
def test_axes_come_in_the_order_of_the_grid(count):
    rates = np.linspace(0, 2, count)
    found = sm.sweep(UNIT, lambda m: m.steady_availability() - mu / 10, {"mu": REPAIRS, lam: rates})
    assert list(found.grid) == [mu, lam]
    repairs = REPAIRS[:, None]
    np.testing.assert_allclose(found.values, repairs / (repairs + rates) - repairs / 10, rtol=1e-12)


def test_time_is_an_axis_of_a_curve_or_is_fixed_or_is_chosen():
    found = sm.sweep(UNIT, "availability", {sm.t: TIMES, lam: RATES, mu: 1})
    np.testing.assert_allclose(found.values, availability(TIMES[:, None], RATES, 1), rtol=1e-9)
    np.testing.assert_allclose(sm.sweep(UNIT, "availability", {"t": 2, lam: RATES, mu: 1}).values, found.values[-1])
    chosen = sm.sweep(UNIT, "reliability", {lam: RATES, mu: 1})
    np.testing.assert_allclose(chosen.values, np.exp(-np.outer(RATES, chosen.grid[sm.t])), rtol=1e-9)
    assert 1e-4 < chosen.values[0, -1] < 0.02


def test_a_function_that_needs_numbers_works_on_a_large_grid():
    rates = np.linspace(1, 2, 100)
    found = sm.sweep(UNIT, lambda m: min(float(m.mttf()), 0.8), {lam: rates, mu: 1})
    np.testing.assert_allclose(found.values, np.minimum(1 / rates, 0.8))


def test_laws_can_be_an_axis():
    model = sm.Model.from_clocks({0: {1: sm.General("B")}}, down=[1])
    ax = sm.sweep(model, "mttf", {"B": [sm.Fixed(2), sm.Uniform(0, 3)]}).plot()
    assert list(ax.lines[0].get_ydata()) == [2, 1.5]
    assert ax.get_xticklabels()[0].get_text() == "Fixed($2$)"


def assert_same_as_serial(executor):
    weight = 80
    for measure, grid in [
        (lambda m: weight * m.steady_availability() - m.mttf(), {lam: RATES, mu: REPAIRS}),
        (lambda m: m.steady_availability(), {lam: np.linspace(0, 1, 1500), mu: REPAIRS}),
        (lambda m: m.probability(1), {lam: RATES, mu: 1, sm.t: TIMES}),
    ]:
        assert np.array_equal(sm.sweep(UNIT, measure, grid, executor).values, sm.sweep(UNIT, measure, grid).values)
    with pytest.raises(sm.ModelError, match="At lambda = -1"):
        sm.sweep(UNIT, "mttf", {lam: [1, -1], mu: 1}, executor)


def test_threads_change_nothing():
    with ThreadPoolExecutor(3) as pool:
        assert_same_as_serial(pool)


def test_a_process_pool_takes_lambdas():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_as_serial(pool)


def test_a_local_dask_cluster_changes_nothing():
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_serial(client)


def test_warnings_come_back_as_one():
    def doubtful(model):
        if model.mttf() < 1:
            warnings.warn("rough", sm.AccuracyWarning, stacklevel=1)
        return 1.0

    with ThreadPoolExecutor(2) as pool, pytest.warns(sm.AccuracyWarning, match="At lambda = 2: rough") as caught:
        sm.sweep(UNIT, doubtful, {lam: [0.5, 2, 3], mu: 1}, pool)
    assert len(caught) == 1


def test_only_long_work_shows_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e6)
    assert progress.run_jobs(abs, [-1, 2], None, "Work") == [1, 2]
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    progress.run_jobs(abs, [-1, 2], None, "Work")
    assert "Work:" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("measure", "grid", "message"),
    [
        ("steady_availability", {lam: RATES}, "needs values for 'mu'"),
        ("mttf", {"lamda": RATES}, "Did you mean 'lambda'"),
        ("mttf", {lam: []}, "no values"),
        ("mttf", {lam: ["1"]}, "never evaluated"),
        ("mttf", {lam: RATES, "lambda": RATES}, "twice"),
        ("mttf", {lam: RATES, sm.t: TIMES}, "not a curve"),
        ("mttf", [1, 2], "a dict"),
    ],
)
def test_a_bad_grid_is_refused(measure, grid, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.sweep(UNIT, measure, grid)


def test_a_huge_grid_is_refused():
    with pytest.raises(sm.TooLargeError):
        sm.sweep(UNIT, "mttf", {lam: np.linspace(1, 2, 4000), mu: np.linspace(1, 2, 4000)})


def test_a_short_axis_gives_a_line_for_each_value():
    rates = np.geomspace(10, 1e-3, 9)
    ax = sm.sweep(UNIT, "steady_availability", {mu: REPAIRS, lam: rates}).plot()
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "Steady availability")
    for line, repair in zip(ax.lines, REPAIRS, strict=True):
        np.testing.assert_allclose(line.get_xydata().T, [rates[::-1], repair / (repair + rates[::-1])])
    assert [text.get_text() for text in ax.get_legend().texts] == [r"$\mu$ = $1$", r"$\mu$ = $3$"]


def test_two_long_axes_give_a_heat_map():
    rates, repairs = np.linspace(1, 2, 10), np.linspace(1, 5, 12)
    ax = sm.sweep(UNIT, "steady_availability", {lam: rates, mu: repairs}).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\lambda$", r"$\mu$")
    np.testing.assert_allclose(ax.collections[0].get_array(), repairs[:, None] / (repairs[:, None] + rates))
