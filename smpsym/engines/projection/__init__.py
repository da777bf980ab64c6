"""Several clocks that age at once, in numbers: a Galerkin projection of the supplementary-variable equations.

The joint density of the state and the clocks' ages obeys a transport equation. In each age it is projected on a few
polynomials, which turns each law into a small matrix (`forms`) and the model into one sparse linear system (`system`).
That system looks like a Markov chain with phases, but its entries have both signs. Nothing is fitted, so the error
falls quickly with the number of polynomials, and `orders` raises it until the answer holds.

Fixed times that count from one instant stay in step for ever, which no such matrix does. So their offsets are kept
exactly (`situations`), and a curve is stepped from one date to the next (`calendar`).
"""
