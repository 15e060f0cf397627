"""The longevity risk of a valued book: its capital, where it comes from, and what a hedge removes.

`book` keeps what a valuation rested on, and `at_risk` finds how its value responds to mortality. `one_year`
gives the value a year from now, and `variance` splits the risk by source. `instruments` holds the hedging
contracts, and `hedge` measures their effect. `BookValue` is the way in to all of them.
"""
