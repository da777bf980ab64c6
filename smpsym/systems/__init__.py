"""Systems of independent multistate components.

`structure` turns the user's structure into a `decision_diagram` over the grades of each `component`, and an `assembly`
holds both. The `engine` of a `level` combines the components' own measures on that diagram: in `curves`, `life` and
`long_run`, and as `formulas`. What does not follow from independence, it asks of the `joint` model.
"""
