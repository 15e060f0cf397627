"""Speed beside R's gnm and a textbook PyMC model: python benchmarks/speed.py

Prints the tables of docs/benchmarks.md, and exits with an error if a target is missed. It needs Rscript
with gnm and an optimised BLAS, and BAYESMORT_DATA must hold hmd/. Run nothing else meanwhile.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
from jobs import spain, timed
from tabular import print_table

HERE = Path(__file__).parent


def run(*command: Any, **environment: str) -> str:
    return subprocess.check_output(list(map(str, command)), text=True, env={**os.environ, **environment})


def job(*arguments: Any, **environment: str) -> Any:
    return json.loads(run(sys.executable, HERE / "jobs.py", *arguments, **environment))


def gnm(folder: Path, part: str) -> pd.Series:
    spain().to_dataframe()[["qx", "weight"]].to_csv(folder / "spain.csv")
    lines = run("Rscript", HERE / "gnm.R", folder / "spain.csv", part).splitlines()
    return pd.Series({name: float(seconds) for name, seconds, _ in map(str.split, lines)})


def measure(folder: Path) -> tuple[pd.DataFrame, list[tuple[str, float, str, float]]]:
    empty_caches = {"NUMBA_CACHE_DIR": str(folder), "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    first = timed(job, "one_fit", **empty_caches)[1]
    start = time.time()
    later = job("one_draw", **empty_caches) - start
    job("one_draw")
    table = pd.DataFrame(job("structures")).T.rename_axis("model")
    table.insert(0, "gnm", gnm(folder, "five"))
    total, additive = table.sum(), table.loc["additive"]
    ours, theirs = job("leave_one_out"), gnm(folder, "loo").sum()
    textbook, large, one, ten = job("textbook"), job("large"), job("copies", 1), job("copies", 10)
    gp = job("gp")
    start_up = [
        timed(run, sys.executable, *rest)[1]
        for rest in (["-c", "import bayesmort"], ["-m", "bayesmort", "--help"])
    ]
    return table, [
        ("Five structures: `nuts` / gnm", total["nuts"] / total["gnm"], "≤", 2),
        ("gnm / `laplace`", total["gnm"] / total["laplace"], "≥", 3),
        ("gnm / `mle`", total["gnm"] / total["mle"], "≥", 10),
        (
            f"Least ESS a second, additive / textbook ({textbook:.2g})",
            additive["ESS"] / additive["nuts"] / textbook,
            "≥",
            500,
        ),
        (f"Leave-one-out: `nuts` ({ours:.0f} s) / gnm ({theirs:.1f} s)", ours / theirs, "≤", 6),
        ("First fit, with imports and compilation (s)", first, "≤", 45),
        ("From a new process to the first draws (s)", later, "≤", 5),
        ("10 × 100 × 50 cells under `cfm` (s)", large["fit"], "≤", 45),
        (
            f"Its 100-year forecast, summary and annuity ({large['forecast']:.0f} s): peak GB",
            large["GB"],
            "≤",
            2,
        ),
        ("Ten times the populations: time", ten["seconds"] / one["seconds"], "≤", 15),
        ("Ten times the populations: memory", ten["GB"] / one["GB"], "≤", 10),
        (f"2 × 100 × 50 cells: `gp` ({gp['gp']:.1f} s) / `cfm`", gp["gp"] / gp["cfm"], "≤", 1.5),
        ("`gp`, ten times the populations: time", gp["20 populations"] / gp["2 populations"], "≤", 15),
        ("`gp`, ten times the years: time", gp["200 years"] / gp["20 years"], "≤", 15),
        ("`import bayesmort` (s)", start_up[0], "≤", 1.5),
        ("`bayesmort --help` (s)", start_up[1], "≤", 1.5),
    ]


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("The baseline needs R with gnm. On Debian: apt-get install r-cran-gnm libopenblas0")
    with tempfile.TemporaryDirectory() as folder:
        structures, rows = measure(Path(folder))
    print_table(
        "Seconds for each structure",
        structures.round(2).assign(
            **{"R-hat": structures["R-hat"].round(3), "ESS": structures["ESS"].astype(int)}
        ),
    )
    targets = {
        name: {"measured": round(value, 2), "target": f"{sign} {limit}"} for name, value, sign, limit in rows
    }
    print_table("Targets", pd.DataFrame(targets).T.rename_axis("measure"))
    if missed := [name for name, value, sign, limit in rows if (value > limit) == (sign == "≤")]:
        sys.exit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
