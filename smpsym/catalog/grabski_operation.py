"""The operation processes of Grabski's chapters 7 to 9."""

from __future__ import annotations

from typing import Any

import sympy as sp

from smpsym.algebra.expressions.variables import t
from smpsym.catalog.entry import Entry, grabski, merged, numbered, parameters
from smpsym.laws.families import Exponential, Fixed, Gamma, Weibull
from smpsym.laws.law import Law
from smpsym.model.model import Model


def multistage_operation() -> Entry:
    """A cycle of three stages of random length, each of which may be perturbed.

    Stage i (state i) ends at the rate gamma_i, fails (state 7) at the rate lam_i, and is perturbed
    (state i + 3) at the rate alpha_i. Then the rest of it takes c_i times as long, and it fails at
    the rate beta_i. The values are those that the source states; its results follow from lam3 = 0.0002.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.multistage_operation()
    >>> entry.model.subs(entry.values).mttf()
    6108.40787735909
    """
    return _multistage(_exponential_stage, "section 7.4.1")


def multistage_fixed_stages() -> Entry:
    """The cycle of three stages, with fixed lengths.

    As `multistage_operation`, but stage i takes exactly 1/gamma_i. After a perturbation the time
    that remains is drawn afresh, and is at most c_i/gamma_i.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.multistage_fixed_stages()
    >>> entry.model.subs(entry.values).mttf()
    6811.62288347087
    """
    return _multistage(_fixed_stage, "section 7.4.2")


def _exponential_stage(gamma: sp.Expr, alpha: sp.Expr, c: sp.Expr) -> tuple[Law, Law]:
    return Exponential(gamma), Exponential(gamma / c)


def _fixed_stage(gamma: sp.Expr, alpha: sp.Expr, c: sp.Expr) -> tuple[Law, Law]:
    ended = (sp.exp(alpha * t / c) - 1) / (sp.exp(alpha / gamma) - 1)
    return Fixed(1 / gamma), Law.from_cdf(sp.Piecewise((ended, t < c / gamma), (1, True)))


def _multistage(lengths: Any, section: str) -> Entry:
    """Return the cycle in which `lengths` gives the laws of a whole stage and of its perturbed rest."""
    stages = numbered(
        c=[1.2, 1.4, 1.2],
        lam=[0.0002, 0.0001, 0.0001],
        alpha=[0.001, 0.006, 0.004],
        beta=[0.0008, 0.0006, 0.0004],
        gamma=[0.125, 0.06, 0.2],
    )
    normal, perturbed = {}, {}
    for i, (c, lam, alpha, beta, gamma) in enumerate(stages, start=1):
        whole, rest = lengths(gamma, alpha, c)
        normal[i] = {i % 3 + 1: whole, i + 3: Exponential(alpha), 7: Exponential(lam)}
        perturbed[i + 3] = {i % 3 + 1: rest, 7: Exponential(beta)}
    return Entry(Model.from_clocks(normal | perturbed, down=[7]), merged(stages), grabski(section))


def container_transport() -> Entry:
    """A transport cycle of four legs of fixed length.

    Leg i (state i) takes exactly d_i hours and fails (state 5) at the rate lam_i. The values are
    those that the source states; its results follow from ten times lam2 and lam3.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.container_transport()
    >>> entry.model.subs(entry.values).mttf()
    89051.8963709782
    """
    legs = numbered(d=[6.5, 11.2, 8.6, 1.5], lam=[2.8e-5, 7.6e-6, 1.4e-6, 2.2e-5])
    clocks = {i: {i % 4 + 1: Fixed(d), 5: Exponential(lam)} for i, (d, lam) in enumerate(legs, start=1)}
    return Entry(Model.from_clocks(clocks, down=[5]), merged(legs), grabski("section 7.5.3"))


def aircraft_engine() -> Entry:
    """An engine whose flights alternate with stops, until its flight time reaches a limit.

    The source gives the mean and the variance of a flight (ez, vz) and of a stop (eg, vg), in hours, and a
    limit of 1,500 hours. Here both have gamma laws. The entry's `rates` count the flight time.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.aircraft_engine()
    >>> flown = sm.Reward(entry.model.subs(entry.values), rates=entry.rates)
    >>> flown.time_to_reach(1500, method="normal").mean().round(2)
    4951.33
    """
    ez, vz, eg, vg = values = parameters(ez=2.26, vz=1.21, eg=5.2, vg=3.24)
    flight, stop = (Gamma(mean**2 / variance, rate=mean / variance) for mean, variance in ((ez, vz), (eg, vg)))
    model = Model.from_clocks({"flight": {"stop": flight}, "stop": {"flight": stop}})
    return Entry(model, values, grabski("example 5.2"), rates={"flight": 1})


def engine_load() -> Entry:
    """The load of a ship's engine, in eight classes.

    Class i is held for Weibull(shape_i, scale_i), and the jump probabilities are the published
    numbers. No state is down.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.engine_load()
    >>> entry.model.subs(entry.values).sojourn(1).mean()
    9.98171794690960
    """
    classes = numbered(
        shape=[2.5, 1.4, 1.2, 1.0, 1.8, 2.2, 2.0, 1.2],
        scale=[11.25, 8.99, 12.88, 11.34, 20.56, 9.01, 8.52, 15.54],
    )
    percentages = [
        [0, 68, 23, 9, 0, 0, 0, 0],
        [22, 0, 35, 39, 4, 0, 0, 0],
        [32, 44, 0, 19, 5, 0, 0, 0],
        [17, 26, 28, 0, 22, 7, 0, 0],
        [6, 3, 19, 37, 0, 28, 7, 0],
        [0, 0, 0, 25, 67, 0, 8, 0],
        [0, 0, 0, 0, 14, 39, 0, 47],
        [0, 0, 0, 0, 0, 0, 100, 0],
    ]
    holding = [Weibull(shape, scale=scale) for shape, scale in classes]
    model = Model.from_jumps(sp.Matrix(percentages) / 100, holding, states=range(1, 9))
    return Entry(model, merged(classes), grabski("section 8.2"))


def car_speed() -> Entry:
    """The speed of a car, as a random walk over six classes.

    Class i leads to i - 1 with probability q_i, else to i + 1. Of its holding time only the mean
    m_i and the second moment w_i are known, in seconds. No state is down.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.car_speed()
    >>> entry.model.subs(entry.values).first_passage(4).mean()
    209.454545454545
    """
    classes = numbered(m=[12, 18, 126, 186, 224, 140], w=[196, 400, 16900, 42600, 71200, 25000])
    slowing = parameters(q2=0.12, q3=0.25, q4=0.34, q5=0.64)
    targets = [2, *({i - 1: q, i + 1: 1 - q} for i, q in enumerate(slowing, start=2)), 5]
    clocks = {i: [(Law.from_moments(m, second=w), targets[i - 1])] for i, (m, w) in enumerate(classes, start=1)}
    return Entry(Model.from_clocks(clocks), slowing | merged(classes), grabski("section 8.4"))


def multitask_operation() -> Entry:
    """An object that does three kinds of task, with a service after each.

    Task k (state k) comes with probability a_k, where a3 = 1 - a1 - a2, and fails at the rate
    lam_k. The task and the service after it (state k + 3) take Weibull times. A repair (state 7,
    down) ends at the rate gam. Time is in hours.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.multitask_operation()
    >>> entry.model.subs(entry.values).mttf()
    2827.00505840199
    """
    a1, a2, gam = values = parameters(a1=0.2, a2=0.4, gam=0.04)
    tasks = numbered(
        lam=[0.0004, 0.0008, 0.0006],
        task_shape=[2, 3, 2],
        task_scale=[11.2838, 13.4382, 18.0541],
        service_shape=[3, 3, 3],
        service_scale=[15.6779, 13.4382, 8.95877],
    )
    next_task = {1: a1, 2: a2, 3: 1 - a1 - a2}
    clocks: dict[int, Any] = dict.fromkeys(range(1, 7)) | {7: [(Exponential(gam), next_task)]}
    for k, (lam, task_shape, task_scale, service_shape, service_scale) in enumerate(tasks, start=1):
        clocks[k] = {k + 3: Weibull(task_shape, scale=task_scale), 7: Exponential(lam)}
        clocks[k + 3] = [(Weibull(service_shape, scale=service_scale), next_task)]
    model = Model.from_clocks(clocks, down=[7], start=next_task)
    return Entry(model, values | merged(tasks), grabski("section 9.6"))
