"""`bayesmort fit`."""

from argparse import Namespace
from pathlib import Path

from bayesmort.cli import flags, summaries
from bayesmort.cli.options import chosen_models, given
from bayesmort.cli.output import check_writable, save_fit
from bayesmort.cli.parser import UsageError
from bayesmort.cli.source import read_data
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import noting_warnings
from bayesmort.fitting import fit as fit_model


def execute(args: Namespace, terminal: Terminal) -> None:
    out = Path(args.out).expanduser()
    check_writable(out, [args.data, args.exposure])
    model, *others = chosen_models(args, ["additive"]).values()
    if others:
        raise UsageError("fit takes one --model. To compare several, use 'bayesmort cv' or 'bayesmort run'.")
    with noting_warnings() as read_warnings:
        data = read_data(args)
    terminal.show(summaries.of_data(data, terminal))
    terminal.begin(f"Fitting {model.name}")
    fit = fit_model(
        data, model, progress=terminal.progress, **given(args, "seed", "shock_years", *flags.SAMPLER)
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    save_fit(fit, out, read_warnings)
    terminal.show(summaries.of_fit(fit))
    terminal.show(f"Wrote {out}.")
