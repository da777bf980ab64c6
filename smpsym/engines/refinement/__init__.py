"""Solves a model without a kernel through a refinement: an ordinary model that has one, and answers the same question.

`cuts` drops the states that a question never needs. `stages` writes phase-type clocks as exponential stages, which is
Erlang's method of stages. `search` finds the refinements that have a kernel, and `engine` maps their answers back.
"""
