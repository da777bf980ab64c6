"""Clocks that keep running: the regenerative point technique."""
