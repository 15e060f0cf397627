"""From tables to the dataset, through a long frame of observations with one row for each number."""
