"""The layout of a grid: where its tables are, and what their columns, rows and titles hold."""
