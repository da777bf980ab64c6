"""State reduction on arrays: the elimination of Grassmann, Taksar and Heyman, for large numeric models.

It imports SciPy, so it is itself imported inside functions.
"""
