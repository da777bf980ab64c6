"""Symbolic and numeric semi-Markov models of reliability and maintenance.

Public are the names in `__all__` and `smpsym.catalog`; every other module may change.
"""

from smpsym import catalog
from smpsym.algebra.variables import s, t
from smpsym.analysis.conditions import age_replacement_condition, first_order_condition
from smpsym.analysis.lifetimes.compound import compound
from smpsym.analysis.lifetimes.damage import damage_model
from smpsym.analysis.lifetimes.lifetime import lifetime
from smpsym.analysis.optimum import Optimum, maximize, minimize
from smpsym.analysis.rare.aggregate import aggregate
from smpsym.analysis.rare.leading import leading_order
from smpsym.analysis.rare.rate import RareFailure, rare_failure_rate
from smpsym.analysis.rewards import Reward, occupation, visits
from smpsym.analysis.sensitivity import Sensitivity, sensitivity
from smpsym.analysis.sweep import Sweep, sweep
from smpsym.curves.curve import Curve
from smpsym.curves.evaluation import Evaluation
from smpsym.data.empirical.estimate import estimate
from smpsym.data.fitting import Band, Fit, fit
from smpsym.data.history import History
from smpsym.data.intervals import Interval
from smpsym.data.simulation.simulate import simulate
from smpsym.data.stay import Stay
from smpsym.errors import (
    AccuracyWarning,
    DataError,
    ModelError,
    NoClosedFormError,
    SmpsymError,
    TooLargeError,
)
from smpsym.export.code.codegen import codegen
from smpsym.export.code.lambdify import lambdify
from smpsym.export.derivation import Derivation, derive
from smpsym.export.diagram import draw, tikz
from smpsym.laws.combined import Mixture, maximum, minimum
from smpsym.laws.empirical import Empirical
from smpsym.laws.families import (
    Erlang,
    Exponential,
    Fixed,
    Gamma,
    Gompertz,
    Lognormal,
    Rayleigh,
    Uniform,
    Weibull,
)
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.phase_type import PhaseType
from smpsym.model.classes import Classification
from smpsym.model.model import Model
from smpsym.model.racers import Clock
from smpsym.processes.countable import CountableModel, Jump
from smpsym.processes.decisions.action import Action
from smpsym.processes.decisions.process import DecisionProcess
from smpsym.processes.decisions.results import Policy, Strategy
from smpsym.processes.nonhomogeneous import NonhomogeneousModel
from smpsym.processes.periodic import PeriodicChain
from smpsym.processes.systems.level import Level
from smpsym.processes.systems.structure import Structure
from smpsym.processes.systems.system import System

__all__ = [
    "AccuracyWarning",
    "Action",
    "Band",
    "Classification",
    "Clock",
    "CountableModel",
    "Curve",
    "DataError",
    "DecisionProcess",
    "Derivation",
    "Empirical",
    "Erlang",
    "Evaluation",
    "Exponential",
    "Fit",
    "Fixed",
    "Gamma",
    "General",
    "Gompertz",
    "History",
    "Interval",
    "Jump",
    "Law",
    "Level",
    "Lognormal",
    "Mixture",
    "Model",
    "ModelError",
    "NoClosedFormError",
    "NonhomogeneousModel",
    "Optimum",
    "PeriodicChain",
    "PhaseType",
    "Policy",
    "RareFailure",
    "Rayleigh",
    "Reward",
    "Sensitivity",
    "SmpsymError",
    "Stay",
    "Strategy",
    "Structure",
    "Sweep",
    "System",
    "TooLargeError",
    "Uniform",
    "Weibull",
    "age_replacement_condition",
    "aggregate",
    "catalog",
    "codegen",
    "compound",
    "damage_model",
    "derive",
    "draw",
    "estimate",
    "first_order_condition",
    "fit",
    "lambdify",
    "leading_order",
    "lifetime",
    "maximize",
    "maximum",
    "minimize",
    "minimum",
    "occupation",
    "rare_failure_rate",
    "s",
    "sensitivity",
    "simulate",
    "sweep",
    "t",
    "tikz",
    "visits",
]
