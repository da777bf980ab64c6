"""One module for each output language."""
