"""What the user stated, checked but not solved. Each constructor of a model has a module."""
