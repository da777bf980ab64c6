"""Drawing the paths of a process at random."""
