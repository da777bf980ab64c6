"""From a renewal equation to formulas and values in time."""
