"""Functions of time as terms on intervals with point masses, and their transforms."""
