"""The life table, its survival curve, and how age groups are split and the oldest ages closed."""
