"""The factors from which a structure's predictor is made.

`component` states what a factor provides, and `age`, `period`, `cohort` and `population` hold the kinds, with
their priors. `predictor` lays a sum of products on the cells, `initial` finds starting values for it, and
`identifiability` restates a fit under other constraints.
"""
