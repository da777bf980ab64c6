"""Clocks that keep running: Markov regenerative processes, by the regenerative point technique.

The process starts afresh at each move that no clock outlives. The clocks that start then and carry on are a cycle's
outer clocks (`phases`). Given those, the process inside is a Markov chain (`subordinated_chain`) or a semi-Markov
process (`inner_solution`). Its probabilities, times the outer clocks' laws, give the global kernel (the next
regeneration) and the local kernel (the state until then) in `cycle`. With one clock over a Markov chain, that is the
analysis of Markov regenerative stochastic Petri nets by Choi, Kulkarni and Trivedi. A pause folds into its clock's
chain (`completion`). `timing` says whether a model is of this kind, and which moves its times allow.
"""
