"""From the rows of a table to stays, in each of the layouts."""
