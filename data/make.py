"""Make denmark.csv and us.csv again from their sources.

    python data/make.py /usr/lib/R/site-library/Epi/data/M.dk.rda

M.dk.rda is in the source of the R package Epi, and at that path once Debian's r-cran-epi is installed.
"""

import argparse
from pathlib import Path

import pandas as pd
import rdata
from pymort import MortXML

KEYS = ["sex", "year", "age"]


def denmark(source: Path) -> pd.DataFrame:
    table = rdata.read_rda(source, default_encoding="utf-8")["M.dk"]
    table = table.rename(columns={"P": "year", "A": "age", "D": "deaths", "Y": "exposure"})
    table["sex"] = table["sex"].map({1: "male", 2: "female"})
    return table[[*KEYS, "deaths", "exposure"]].astype({"year": int, "age": int})


def us() -> pd.DataFrame:
    parts = []
    for sex, number in (("male", 1501), ("female", 1502)):
        values = MortXML.from_id(number).Tables[0].Values
        parts.append(values.rename_axis(["age", "year"]).reset_index().assign(sex=sex))
    return pd.concat(parts).rename(columns={"vals": "qx"})[[*KEYS, "qx"]]


def main() -> None:
    parser = argparse.ArgumentParser(description="Make denmark.csv and us.csv again from their sources.")
    parser.add_argument("source", type=Path, help="M.dk.rda of the R package Epi")
    tables = {"denmark": denmark(parser.parse_args().source), "us": us()}
    for name, table in tables.items():
        target = Path(__file__).with_name(f"{name}.csv")
        table.sort_values(KEYS).to_csv(target, index=False, float_format="%.12g", lineterminator="\n")


if __name__ == "__main__":
    main()
