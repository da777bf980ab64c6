"""The measures, each written once over the engine protocol.

A kind of process derives from each of these classes whose measures are defined for it.
"""

from smpsym.model.measures.long_run import LongRunMeasures
from smpsym.model.measures.long_run_states import LongRunStateMeasures
from smpsym.model.measures.states import StateMeasures
from smpsym.model.measures.transient import TransientMeasures

__all__ = ["LongRunMeasures", "LongRunStateMeasures", "StateMeasures", "TransientMeasures"]
