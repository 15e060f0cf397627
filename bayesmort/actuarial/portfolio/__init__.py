"""The valuation of a book of annuitants or of a pension scheme's members.

`members` reads the file, by the names in `columns`. `mortality` finds each life's probabilities of death, and
`benefits` lays out the payments. `pensions` and `spouses` add their expected values to the `totals`, and
`lifetimes` simulates individual deaths. `valuation` runs these steps, and `result` is what the user gets.
A book is valued in `parts`, which an executor can share. `bases` repeats a valuation on several bases.
"""
