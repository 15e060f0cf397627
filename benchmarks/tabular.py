"""Printing a benchmark's result as Markdown."""

import pandas as pd


def print_table(title: str, table: pd.DataFrame) -> None:
    table = table.reset_index()
    rows = [
        list(table.columns),
        ["---"] * table.shape[1],
        *table.astype(object).where(table.notna(), "").values,
    ]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, row)) + " |" for row in rows), sep="\n", flush=True)
