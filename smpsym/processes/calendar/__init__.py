"""What the time-inhomogeneous processes share."""
