"""Functions of time as users meet them."""
