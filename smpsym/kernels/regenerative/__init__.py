"""Clocks that keep running: Markov regenerative processes, by the regenerative point technique.

The process starts afresh whenever such a clock is started. Until the clock fires or is stopped, only exponential
transitions happen, and they form the subordinated Markov chain. The clock's law and that chain's transient
probabilities give the global kernel (the next regeneration) and the local kernel (the state until then), as in the
analysis of Markov regenerative stochastic Petri nets by Choi, Kulkarni and Trivedi.
"""
