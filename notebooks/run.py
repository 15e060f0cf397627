"""Run the notebooks, and keep their outputs. With --quick, only check that they run."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

HERE = Path(__file__).resolve().parent

# Each notebook passes `settings`, from its cell tagged "settings", to whatever it fits.
FEW_DRAWS = 'settings.update(method="laplace", draws=50)'

# Python prints a warning between the file that caused it and that file's line.
WARNING = re.compile(r"^.+\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def execute(path: Path, quick: bool) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    if quick:
        (cell,) = (cell for cell in notebook.cells if "settings" in cell.metadata.get("tags", ()))
        cell.source += f"\n{FEW_DRAWS}"
    with tempfile.TemporaryDirectory() as folder:
        # Sockets in a private folder keep the kernel off the network. Windows has none.
        sockets = {} if os.name == "nt" else {"transport": "ipc", "ip": str(Path(folder) / "kernel")}
        client = NotebookClient(
            notebook, config=Config(KernelManager=sockets), record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder)
    return notebook


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Keep what each warning says, and drop what tells only where the notebook ran."""
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.output_type == "stream":
                output.text = WARNING.sub(r"\1", output.text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="all of them by default")
    parser.add_argument("--quick", action="store_true", help="take few, approximate draws, and write nothing")
    arguments = parser.parse_args()
    # The notebooks run in a temporary folder, where a relative path would lead nowhere.
    for name in ("BAYESMORT_DATA", "BAYESMORT_CACHE"):
        if os.environ.get(name):
            os.environ[name] = str(Path(os.environ[name]).expanduser().resolve())
    paths = arguments.notebooks or sorted(HERE.glob("*.ipynb"))
    if not paths:
        sys.exit(f"There are no notebooks in {HERE}.")
    for path in paths:
        start = time.perf_counter()
        notebook = execute(path, arguments.quick)
        if not arguments.quick:
            tidy(notebook)
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
