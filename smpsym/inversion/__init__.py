"""From a renewal equation x = b + K * x to formulas and values in time.

Other packages see a `function.TimeFunction`. For an equation that is a `function.Solution`, which takes its numbers
from `solver`. That tries the methods in turn, and each returns values with their errors (`estimate`):

- `closed_form`: partial fractions, where the transform is rational. It also gives the formulas.
- `uniformised`: uniformisation, for Markov chains.
- `bromwich`: a Fourier series of the transform (`transform_system`), for smooth solutions.
- `time_grid`: a filtered FFT with local corrections, for solutions with jumps and kinks.
- `precise`: one value to any number of digits. It is asked directly, and not by `solver`.

Some facts need no inversion: `final_value`, `support_and_jumps` and `time_scale`. On top of the values stand
`crossing` and `distribution`, for quantiles, and `solution_signal` and `transform_signal`, which make an inverse the
entry of another equation. `size_limit` lets a notebook ask for short formulas only.
"""
