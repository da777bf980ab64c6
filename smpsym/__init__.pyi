# The public names. Type checkers read this file, and so does __init__.py, to load each name on first use.

from . import catalog
from .algebra.expressions.variables import s, t
from .analysis.lifetimes.compound import compound
from .analysis.lifetimes.damage import damage_model
from .analysis.lifetimes.lifetime import lifetime
from .analysis.optimality_conditions import age_replacement_condition, first_order_condition
from .analysis.optimum import Optimum, maximize, minimize
from .analysis.rare.aggregate import aggregate
from .analysis.rare.leading_order import leading_order
from .analysis.rare.rate import RareFailure, rare_failure_rate
from .analysis.rewards import Reward, occupation, visits
from .analysis.sensitivity import Sensitivity, sensitivity
from .analysis.sweep import Sweep, sweep
from .curves.curve import Curve
from .curves.evaluation import Evaluation
from .data.estimate import estimate
from .data.fitting import Band, Fit, fit
from .data.history import History
from .data.intervals import Interval
from .data.simulate import simulate
from .data.stay import Stay
from .errors import (
    AccuracyWarning,
    DataError,
    ModelError,
    ModelWarning,
    NoClosedFormError,
    SmpsymError,
    TooLargeError,
)
from .export.code.codegen import codegen
from .export.code.lambdify import lambdify
from .export.derivation import Derivation, derive
from .export.diagram import draw, tikz
from .kernels.classification import Classification
from .kernels.transitions import Clock, Restart
from .laws.combined import Mixture, maximum, minimum
from .laws.empirical import Empirical
from .laws.families import (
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
from .laws.general import General
from .laws.law import Law
from .laws.phase_type import PhaseType
from .model.model import Model
from .processes.countable import CountableModel, Jump
from .processes.decisions.action import Action
from .processes.decisions.process import DecisionProcess
from .processes.decisions.results import Policy, Strategy
from .processes.nonhomogeneous import NonhomogeneousModel
from .processes.periodic import PeriodicChain
from .systems.level import Level
from .systems.structure import Structure
from .systems.system import System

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
    "ModelWarning",
    "NoClosedFormError",
    "NonhomogeneousModel",
    "Optimum",
    "PeriodicChain",
    "PhaseType",
    "Policy",
    "RareFailure",
    "Rayleigh",
    "Restart",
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
