"""`Model`, and the measures that every kind of process shares."""
