"""Speed beside R's gnm, release f950a3e and a textbook PyMC model: python benchmarks/speed.py [PART ...]

Prints the tables of docs/benchmarks.md row by row, and exits with an error if a limit is missed. `PARTS`
names the parts, and by default all run. It needs Rscript with gnm and an optimised BLAS, and BAYESMORT_DATA
must hold hmd/. Run nothing else meanwhile.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import pandas as pd
from jobs import spain, timed
from tabular import print_table

HERE = Path(__file__).resolve().parent
RELEASE = "f950a3e"
# Every step of `run` on a few cells, so that Numba has filled its cache before the clock starts.
SMALL_RUN = ("--where", "age=60..69", "--where", "year=1998..", "--train", "10", "--cv-horizon", "5")


class Row(NamedTuple):
    name: str
    value: float
    most: float = float("inf")
    least: float = 0.0


@cache
def scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


def run(*command: Any, tree: Path = HERE.parent, **environment: str) -> str:
    """The output of a command, in which Python imports bayesmort from `tree`."""
    environment = {**os.environ, "PYTHONPATH": str(tree), **environment}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, cwd=tree)
    if done.returncode:
        raise RuntimeError(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done.stdout


def job(*arguments: Any, tree: Path = HERE.parent, **environment: str) -> Any:
    return json.loads(run(sys.executable, tree / "benchmarks/jobs.py", *arguments, tree=tree, **environment))


def gnm(part: str) -> pd.Series:
    if not shutil.which("Rscript"):
        raise RuntimeError(
            "The baseline needs R with gnm. On Debian: apt-get install r-cran-gnm libopenblas0"
        )
    table = Path(scratch().name) / "spain.csv"
    spain().to_dataframe()[["qx", "weight"]].to_csv(table)
    lines = run("Rscript", HERE / "gnm.R", table, part).splitlines()
    return pd.Series({name: float(seconds) for name, seconds, _ in map(str.split, lines)})


def release_tree() -> Path | None:
    tree = Path(scratch().name) / RELEASE
    try:
        run("git", "archive", "--output", tree.with_suffix(".tar"), RELEASE)
    except (OSError, RuntimeError):
        return None
    tree.mkdir()
    run("tar", "-xf", tree.with_suffix(".tar"), tree=tree)
    return tree


def first_draw(tree: Path) -> float:
    start = time.time()
    return job("one_draw", tree=tree) - start


def run_denmark(tree: Path, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = (sys.executable, "-m", "bayesmort", "run", "denmark", "--seed", 1, "--out", out, *flags)
        return timed(run, *command, tree=tree)[1]


def warm_up(tree: Path) -> None:
    """Write the bytecode, as an installer does, and fill Numba's cache."""
    compileall.compile_dir(tree / "bayesmort", quiet=1)
    first_draw(tree)
    run_denmark(tree, *SMALL_RUN)


@cache
def trees() -> tuple[Path, ...]:
    """This tree and, if git has it, the release's: both ready to be timed."""
    found = tuple(tree for tree in (HERE.parent, release_tree()) if tree)
    with ThreadPoolExecutor() as pool:
        list(pool.map(warm_up, found))
    return found


@cache
def structure_table() -> pd.DataFrame:
    table = pd.DataFrame(job("structures")).T.rename_axis("model")
    table.insert(0, "gnm", gnm("five"))
    return table


def release() -> Iterator[Row]:
    if len(trees()) == 1:
        print(f"Skipped: the rows beside release {RELEASE}, which need git and that commit.", file=sys.stderr)
        return
    ours, theirs = map(median, zip(*([first_draw(tree) for tree in trees()] for _ in range(3)), strict=True))
    yield Row(f"New process to first draw ({ours:.1f} s) / {RELEASE} ({theirs:.1f} s)", ours / theirs, 0.6)
    ours, theirs = map(run_denmark, trees())
    yield Row(f"`bayesmort run denmark` ({ours:.0f} s) / {RELEASE} ({theirs:.0f} s)", ours / theirs, 0.6)


def structures() -> Iterator[Row]:
    total = structure_table().sum()
    ours, theirs = total["nuts"], total["gnm"]
    yield Row(f"Five structures: `nuts` ({ours:.1f} s) / gnm ({theirs:.1f} s)", ours / theirs, 0.7)
    yield Row("gnm / `laplace`", theirs / total["laplace"], least=3)
    yield Row("gnm / `mle`", theirs / total["mle"], least=10)


def leave_one_out() -> Iterator[Row]:
    ours, theirs = job("leave_one_out"), gnm("loo").sum()
    yield Row(f"Leave-one-out: `nuts` ({ours:.0f} s) / gnm ({theirs:.1f} s)", ours / theirs, 2.5)


def large() -> Iterator[Row]:
    took = job("large")
    yield Row("10 × 100 × 50 cells under `cfm` (s)", took["fit"], 45)
    name = f"Its 100-year forecast, summary and annuity ({took['forecast']:.0f} s) / its fit"
    yield Row(name, took["forecast"] / took["fit"], 1)
    yield Row("Its peak memory (GB)", took["GB"], 1.5)


def many() -> Iterator[Row]:
    took = job("many")
    name = f"60 × 100 × 60 cells under `gp` ({took['fit']:.0f} s), with a 50-year forecast and summary (s)"
    yield Row(name, took["fit"] + took["forecast"], 300)
    yield Row("Its peak memory (GB)", took["GB"], 4)


def scaling() -> Iterator[Row]:
    one, ten = job("copies", 1), job("copies", 10)
    yield Row("Ten times the populations: time", ten["seconds"] / one["seconds"], 15)
    yield Row("Ten times the populations: memory", ten["GB"] / one["GB"], 10)


def gp() -> Iterator[Row]:
    took = job("gp")
    yield Row(f"2 × 100 × 50 cells: `gp` ({took['gp']:.1f} s) / `cfm`", took["gp"] / took["cfm"], 1.5)
    yield Row("`gp`, ten times the populations: time", took["20 populations"] / took["2 populations"], 15)
    yield Row("`gp`, ten times the years: time", took["200 years"] / took["20 years"], 15)


def start_up() -> Iterator[Row]:
    first = timed(job, "one_fit", NUMBA_CACHE_DIR=scratch().name)[1]
    yield Row("First fit, with imports and compilation (s)", first, 45)
    yield Row("`import bayesmort` (s)", timed(run, sys.executable, "-c", "import bayesmort")[1], 1.5)
    yield Row("`bayesmort --help` (s)", timed(run, sys.executable, "-m", "bayesmort", "--help")[1], 1.5)


def textbook() -> Iterator[Row]:
    theirs, ours = job("textbook"), structure_table().loc["additive"]
    name = f"Least ESS a second, additive / textbook ({theirs:.2g})"
    yield Row(name, ours["ESS"] / ours["nuts"] / theirs, least=500)


PARTS = {
    part.__name__: part
    for part in (release, structures, leave_one_out, large, many, scaling, gp, start_up, textbook)
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"No part is named {', '.join(unknown)}. The parts are {', '.join(PARTS)}.")
    if "BAYESMORT_DATA" in os.environ:
        os.environ["BAYESMORT_DATA"] = str(Path(os.environ["BAYESMORT_DATA"]).resolve())
    if "release" not in (names or PARTS):
        warm_up(HERE.parent)
    print("| measure | measured |\n| --- | --- |", flush=True)
    missed = []
    for name in names or PARTS:
        try:
            for row in PARTS[name]():
                print(f"| {row.name} | {row.value:.2f} |", flush=True)
                if not row.least <= row.value <= row.most:
                    missed.append(f"{row.name}: {row.value:.2f}, and the limit is {row.least or row.most}")
        except RuntimeError as error:  # The other parts can still be measured.
            print(error, file=sys.stderr, flush=True)
            missed.append(f"{name}: not measured")
    if structure_table.cache_info().currsize:
        table = structure_table()
        rounded = table.round(2).assign(**{"R-hat": table["R-hat"].round(3), "ESS": table["ESS"].astype(int)})
        print_table("Seconds for each structure", rounded)
    if missed:
        sys.exit("\n".join(["Missed:", *missed]))


if __name__ == "__main__":
    main(sys.argv[1:])
