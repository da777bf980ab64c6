"""Values from the transform, by a Fourier series on a Bromwich line."""
