"""Measures estimated by simulation, also where the events that count are rare.

*Main paths* follow the true laws. They score only what is common: their stays in the *base* nodes, which they often
visit, and the usual moves out of those. Everything else is scored by *side paths*. One sets out from each stay in the
base, with the same ages, and ends when it is back there. Side paths are drawn under other laws, in which rare clocks
ring often, and each carries its likelihood ratio as a weight. They are split where they matter much, and thinned by
Russian roulette where they matter little.

The sum is unbiased for any base and any guide of the side paths. Those are learnt in a trial, and decide only the cost.
"""
