"""From tables to the dataset, through a long frame of observations with one row for each number.

`observations` makes that frame. Each other module is one step that takes and returns it.
"""
