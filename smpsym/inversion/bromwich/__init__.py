"""Values from the transform, by a Fourier series on a Bromwich line. Users know this as `method="transform"`.

`line` sums the series. `poles` finds how far left the line may move, `resonance` finds oscillations that a short
series would miss, and `heavy_tails` splits a tail that no single line can resolve.
"""
