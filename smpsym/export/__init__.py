"""A model outside Python: derivations, generated code and state diagrams."""
