"""Questions asked of a model beyond its own measures."""
