import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.cli.parser import parse
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import Option
from bayesmort.models.base import CLASSES

ROOT = Path(bm.__file__).parents[1]


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--interest 4", "write 0.04"),
        ("--interest 2%", "0.02 for 2%"),
        ("--frequency 0", "--frequency must"),
        ("--horizon 0", "--horizon must"),
        ("--cv-horizon 50", "--no-cv"),
        ("--levels 95", "--levels must"),
        ("--dynamics 9,1,1", "--dynamics must"),
        ("--dynamics auto --dynamics 0,1,1", "given twice"),
        ("--sources luck", "--sources must"),
        ("--annuity-age 30", "--annuity-age must be from 60 to 94"),
        ("--last-age 62", "--last-age must"),
        ("--valuation-year 25", "--valuation-year must"),
        ("--shock-years 2020", "--shock-years must"),
        ("--draws 0", "--draws must"),
        ("--model cfm,nonsense", "Choose one of"),
        ("--model cfm,additive --no-cv", "one --model"),
        ("--model cfm --model-option reference=x", "--model-option must"),
        ("--no-cv --train 8", "--train has no use"),
        ("--modle cfm", "nearest flag is --model"),
        ("--years 2000..2005", "--where year="),
        ("--countries AUT", "HMD"),
        ("--drop population=Atlantis", "'Denmark_female'"),
    ],
)
def test_a_bad_argument_is_one_line_before_any_sampling(cli, csv, tmp_path, no_sampling, flags, remedy):
    result = cli("run", csv, flags, "--quiet --out", tmp_path / "out")
    assert result.status in (1, 2)
    (line,) = result.err.splitlines()
    assert remedy in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("", "COMMAND"),
        ("run absent.csv --out out", "denmark, us"),
        ("run denmark --scale 1000 --out out", "--scale applies to a file"),
        ("run denmark --out forecast.csv/out", "is a file"),
        ("run forecast.csv --out .", "would be overwritten"),
        ("fit denmark --out .", "is a folder"),
        ("fit denmark --model lc,cfm --out fit.nc", "one --model"),
        ("forecast forecast.csv --out out", "bayesmort"),
        ("forecast absent.nc --out out", "bayesmort fit"),
        ("value forecast.csv DAV2004R.male", "--interest"),
        ("value forecast.csv DAV2004R.male --interest 0.02 --dynamics auto", "applies to a fit"),
    ],
)
def test_a_wrong_file_or_command_is_one_line(cli, tmp_path, monkeypatch, no_sampling, command, remedy):
    monkeypatch.chdir(tmp_path)
    Path("forecast.csv").write_text("mine")
    result = cli(command)
    assert result.status in (1, 2)
    (line,) = result.err.splitlines()
    assert remedy in line.removeprefix("bayesmort: ")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("forecast.csv", "mine")]


def test_the_remedy_in_an_error_can_be_pasted(cli, table, tmp_path):
    rates = table.assign(rate=table["deaths"] / table["exposure"]).drop(columns=["deaths", "exposure"])
    rates.to_csv(tmp_path / "rates.csv", index=False)
    command = ("fit", tmp_path / "rates.csv", "--method mle --out", tmp_path / "fit.nc")
    assert "--measure mx" in cli(*command).err
    result = cli(*command, "--measure mx")
    assert result.status == 0
    assert " ".join(bm.load(tmp_path / "fit.nc").data.attrs["read"].split()) in " ".join(result.out.split())


@pytest.mark.parametrize(
    ("part", "shell"),
    [
        (Option("where", {"Cause of death": "All"}), "--where 'Cause of death=All'"),
        (Option("columns", {"age": ...}), "--columns age=HEADER"),
        (Option("decimal", "."), "--decimal '.'"),
        (Option("open_age", False), "--no-open-age"),
        (Option("exposure", ...), "--exposure"),
        (Option("shock_years", [2020, 2021]), "--shock-years 2020,2021"),
        (Option("drop", {"age": [109, 110]}, "data.drop_sel(...)"), "--drop age=109 --drop age=110"),
        (Option("link", "log"), "--model-option link=log"),
        (Option("tail", "lower"), "tail='lower'"),
        ("scale=1000 in last_age.csv", "scale=1000 in last_age.csv"),
    ],
)
def test_options_become_flags_but_labels_do_not(part, shell):
    terminal = Terminal(parse(["run", "denmark", "--out", "x"]).flags)
    assert terminal.reword(bm.DataError("Use ", part, ".")) == f"Use {shell}."


def test_a_label_cannot_steer_the_terminal(capsys):
    Terminal().warn("Population \x1b[2J is odd.")
    assert capsys.readouterr().err == "Warning: Population \\x1b[2J is odd.\n"


def test_help_names_every_model(capsys):
    with pytest.raises(SystemExit):
        parse(["fit", "--help"])
    shown = "".join(capsys.readouterr().out.split())
    assert all(name in shown for name, model in CLASSES.items() if model.__module__.startswith("bayesmort."))


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayesmort", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--shock-years" in done.stdout
    assert "bayesmort.cli" in imported
    assert not imported & {"pymc", "matplotlib", "numpy", "pandas", "xarray"}


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_the_run_without_a_traceback(csv, tmp_path):
    # A test run in the background inherits an ignored SIGINT.
    start = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('bayesmort', run_name='__main__')"
    )
    command = [sys.executable, "-c", start, "fit", csv, "--tune", "1000000", "--out", tmp_path / "fit.nc"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, cwd=ROOT
    ) as run:
        try:
            assert run.stderr.readline().startswith("Fitting")
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 130
        finally:
            run.kill()
        assert run.stderr.read() == "bayesmort: Interrupted.\n"
    assert not list(tmp_path.iterdir())
