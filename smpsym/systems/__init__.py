"""Systems of independent multistate components."""
