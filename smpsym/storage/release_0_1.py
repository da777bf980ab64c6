"""Where the modules and classes that the pickles of release 0.1 name are now."""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from smpsym.storage.recipes_0_1 import FUNCTIONS

MOVED = {
    "algebra.arithmetic": "algebra.linear.arithmetic",
    "algebra.assembly": "algebra.expressions.fast_constructors",
    "algebra.asymptotes": "algebra.piecewise.asymptotes",
    "algebra.calculus": "algebra.piecewise.calculus",
    "algebra.captions": "algebra.printing.captions",
    "algebra.computed": "algebra.expressions.computed",
    "algebra.constants": "algebra.expressions.deep_constants",
    "algebra.edges": "algebra.expressions.limits",
    "algebra.elimination": "algebra.linear.elimination",
    "algebra.equation": "algebra.linear.equation",
    "algebra.evaluator": "algebra.linear.evaluator",
    "algebra.forms": "algebra.linear.forms",
    "algebra.in_arrays": "algebra.linear.in_arrays",
    "algebra.labels": "algebra.piecewise.labels",
    "algebra.matrices": "algebra.expressions.matrices",
    "algebra.moving": "algebra.piecewise.time_shifts",
    "algebra.numbers": "algebra.expressions.numbers",
    "algebra.ordering": "algebra.expressions.ordering",
    "algebra.parse": "algebra.piecewise.parse",
    "algebra.program": "algebra.linear.program",
    "algebra.quadrature": "algebra.piecewise.integral",
    "algebra.rational": "algebra.expressions.rational",
    "algebra.root": "algebra.piecewise.root",
    "algebra.rounding": "algebra.expressions.rounding",
    "algebra.shapes": "algebra.piecewise.shapes",
    "algebra.signals": "algebra.piecewise.signals",
    "algebra.smooth": "algebra.piecewise.smooth",
    "algebra.source": "algebra.piecewise.source",
    "algebra.special": "algebra.expressions.special",
    "algebra.switches": "algebra.piecewise.switches",
    "algebra.taylor": "algebra.expressions.taylor",
    "algebra.terms": "algebra.piecewise.terms",
    "algebra.tidy": "algebra.expressions.short_forms",
    "algebra.transform": "algebra.piecewise.transform",
    "algebra.transformed": "algebra.linear.transformed",
    "algebra.typesetting": "algebra.printing.typesetting",
    "algebra.variables": "algebra.expressions.variables",
    "algebra.writer": "algebra.linear.writer",
    "analysis.rewards.ripples": "analysis.rewards.resolution",
    "data.empirical.estimate": "data.estimate",
    "data.simulation": "data.summaries",
    "data.simulation.assembled": "systems.paths",
    "data.simulation.batch": "engines.paths.batch",
    "data.simulation.chart": "data.summaries.chart",
    "data.simulation.countable": "processes.countable.paths",
    "data.simulation.dated": "processes.calendar.paths",
    "data.simulation.declared": "engines.paths.declared",
    "data.simulation.dynamics": "engines.paths.dynamics",
    "data.simulation.estimates": "data.summaries.estimates",
    "data.simulation.exits": "engines.paths.exits",
    "data.simulation.homogeneous": "engines.paths.homogeneous",
    "data.simulation.measures": "data.summaries.measures",
    "data.simulation.paths": "engines.paths.paths",
    "data.simulation.running": "engines.paths.batches",
    "data.simulation.simulate": "data.simulate",
    "data.simulation.tables": "engines.paths.tables",
    "data.simulation.watched": "data.summaries.watched",
    "inversion.chain_solution": "engines.floats.chain_solution",
    "inversion.heavy": "inversion.bromwich.heavy_tails",
    "inversion.line": "inversion.bromwich.line",
    "inversion.poles": "inversion.bromwich.poles",
    "inversion.renewal": "inversion.time_grid",
    "inversion.renewal.breaks": "inversion.time_grid.first_values",
    "inversion.renewal.delays": "inversion.time_grid.ticks",
    "inversion.renewal.discrete": "inversion.time_grid.discrete",
    "inversion.renewal.expansion": "inversion.time_grid.delay_expansion",
    "inversion.renewal.gaps": "inversion.time_grid.support",
    "inversion.renewal.network": "inversion.time_grid.network",
    "inversion.renewal.onsets": "inversion.time_grid.onsets",
    "inversion.renewal.profiles": "inversion.time_grid.profiles",
    "inversion.renewal.repetition": "inversion.time_grid.repetition",
    "inversion.renewal.ringing": "inversion.time_grid.oscillations",
    "inversion.renewal.scout": "inversion.time_grid.term_selection",
    "inversion.renewal.search": "inversion.time_grid.refinement",
    "inversion.renewal.sharpening": "inversion.time_grid.jump_correction",
    "inversion.renewal.smoothing": "inversion.time_grid.smoothing",
    "inversion.renewal.spreading": "inversion.time_grid.nonuniform_fft",
    "inversion.resonance": "inversion.bromwich.resonance",
    "model.birth_death": "declarations.birth_death",
    "model.characteristic": "engines.renewal.quasi_stationary.characteristic",
    "model.classes": "kernels.classification",
    "model.clocks": "declarations.clocks",
    "model.decay": "engines.renewal.quasi_stationary.decay",
    "model.declaration": "declarations.declaration",
    "model.embedded": "declarations.embedded",
    "model.entries": "engines.renewal.entries",
    "model.generator": "model.generator_lst",
    "model.generic": "declarations.generic",
    "model.interval": "engines.renewal.interval_reliability",
    "model.jumps": "declarations.jumps",
    "model.kernel": "kernels.kernel",
    "model.large": "declarations.rate_arrays",
    "model.late_life": "engines.renewal.quasi_stationary.late_life",
    "model.long_run": "model.measures.long_run",
    "model.loops": "engines.renewal.quasi_stationary.perron",
    "model.matrices": "declarations.matrices",
    "model.parts": "model.kernel_matrices",
    "model.racers": "kernels.transitions",
    "model.regimes": "kernels.ergodic",
    "model.running": "kernels.regenerative",
    "model.running.chain": "kernels.regenerative.subordinated_chain",
    "model.running.correlation": "kernels.regenerative.correlation",
    "model.running.exponential": "kernels.regenerative.chain_signal",
    "model.running.kernel": "kernels.regenerative.kernel",
    "model.running.period": "kernels.regenerative.cycle",
    "model.running.product": "kernels.regenerative.product",
    "model.running.remainder": "kernels.regenerative.remainder",
    "model.running.stays": "kernels.regenerative.enabling",
    "model.running.twofold": "kernels.regenerative.stable_integral",
    "model.spells": "engines.renewal.up_down_times",
    "model.states": "kernels.states",
    "model.steady": "engines.renewal.long_run",
    "model.survivors": "engines.renewal.quasi_stationary.yaglom_limit",
    "model.times": "engines.renewal.times",
    "model.transient": "model.measures.transient",
    "model.transitions": "declarations.captions",
    "numerics.chebyshev": "numerics.quadrature.chebyshev",
    "numerics.fourier": "numerics.quadrature.filon",
    "numerics.gamma": "numerics.signals.gamma",
    "numerics.harmonics": "numerics.quadrature.point_masses",
    "numerics.memory": "numerics.quadrature.panels",
    "numerics.panels": "numerics.quadrature.panels",
    "numerics.pieces": "numerics.signals.pieces",
    "numerics.reduction": "numerics.markov",
    "numerics.reduction.chain": "numerics.markov.chain",
    "numerics.reduction.flows": "numerics.markov.flows",
    "numerics.reduction.fronts": "numerics.markov.fronts",
    "numerics.reduction.solver": "numerics.markov.reduction",
    "numerics.running": "numerics.signals.tails",
    "numerics.search": "numerics.global_search",
    "numerics.signal": "numerics.signals.signal",
    "numerics.vertical": "numerics.signals.vertical",
    "processes.functions": "processes.calendar.functions",
    "processes.integrals": "processes.calendar.integrals",
    "processes.periodic.measures": "processes.periodic.scalars",
    "processes.scalars": "processes.calendar.scalars",
    "processes.stretches": "processes.calendar.stretches",
    "processes.systems": "systems",
    "processes.systems.assembly": "systems.assembly",
    "processes.systems.component": "systems.component",
    "processes.systems.curves": "systems.curves",
    "processes.systems.diagram": "systems.decision_diagram",
    "processes.systems.formulas": "systems.formulas",
    "processes.systems.level": "systems.level",
    "processes.systems.life": "systems.life",
    "processes.systems.steady": "systems.long_run",
    "processes.systems.structure": "systems.structure",
    "processes.systems.system": "systems.system",
}
RENAMED = {
    "algebra.computed.Handle": "algebra.expressions.computed.ProcedureAtom",
    "algebra.constants.Nested": "algebra.expressions.deep_constants.DeepConstant",
    "algebra.numbers.Kept": "algebra.expressions.numbers.UnevaluatedFraction",
    "model.interval.Interval": "storage.classes_0_1.IntervalOwner",
    "model.spells.Spell": "engines.renewal.up_down_times.UpOrDownTime",
    "model.times.Passage": "storage.classes_0_1.Passage",
    "model.racers.Racer": "kernels.transitions.Transition",
    "model.regimes.Ending": "kernels.ergodic.ErgodicClass",
    "model.regimes.Fate": "kernels.ergodic.ErgodicDecomposition",
    "model.running.kernel.RunningKernel": "kernels.regenerative.kernel.RegenerativeKernel",
    "model.running.period.Period": "kernels.regenerative.cycle.RegenerationCycle",
    "model.running.stays.Stay": "kernels.regenerative.enabling.EnabledState",
    "model.running.twofold.Twofold": "kernels.regenerative.stable_integral.StableIntegral",
    "processes.periodic.measures.Wait": "processes.periodic.scalars.ExitTime",
    "numerics.memory.Memory": "numerics.quadrature.panels.SampleCache",
    "processes.systems.component.Component": "systems.component.GradedModel",
    "processes.systems.curves.Chance": "systems.curves.EventProbability",
    "processes.systems.curves.Density": "systems.curves.FailureDensity",
    "processes.systems.diagram.Diagram": "systems.decision_diagram.DecisionDiagram",
    "processes.systems.life.Life": "systems.life.SystemLife",
    "processes.systems.life._Area": "systems.life._ReliabilityIntegral",
    "processes.systems.life._Whole": "systems.life._NumericReliability",
    "processes.systems.structure.Logic": "systems.structure.StructureFunction",
    "processes.systems.structure._Vote": "systems.structure._KOutOfN",
}


class _StandIn(ModuleType):
    """A module that is gone, from which `pickle` can still fetch names."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        old = self.__name__.removeprefix("smpsym.")
        if f"{old}.{name}" in FUNCTIONS:
            return FUNCTIONS[f"{old}.{name}"]
        module, _, new = RENAMED.get(f"{old}.{name}", f"{MOVED[old]}.{name}").rpartition(".")
        return getattr(importlib.import_module(f"smpsym.{module}"), new)


def retired_names(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module that is still there, but without some functions that pickles name."""

    def retired(name: str) -> Any:
        try:
            return FUNCTIONS[f"{module.removeprefix('smpsym.')}.{name}"]
        except KeyError:
            raise AttributeError(f"module {module!r} has no attribute {name!r}") from None

    return retired


def install_stand_ins() -> None:
    for old in MOVED:
        sys.modules.setdefault(f"smpsym.{old}", _StandIn(f"smpsym.{old}"))
