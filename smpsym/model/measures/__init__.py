"""The measures, each written once for every kind of process."""
