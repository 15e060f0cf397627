"""From parsed flags to the library's keyword arguments."""

import ast
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from bayesmort.cli import flags
from bayesmort.cli.parser import UsageError
from bayesmort.errors import DataWarning, warn


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named flags that have a value."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def refuse_flags(args: Namespace, names: Iterable[str], reason: str) -> None:
    """A flag that was silently ignored would leave the user believing in it."""
    if unwanted := list(given(args, *names)):
        raise UsageError(f"--{unwanted[0].replace('_', '-')} {reason}.")


def grouped(pairs: Iterable[tuple[str, str]] | None) -> dict[str, list[str]]:
    """The values of a repeatable NAME=VALUE flag. Ages and years may share one; a label may hold a comma."""
    values: dict[str, list[str]] = {}
    for name, value in pairs or ():
        values.setdefault(name, []).extend(value.split(",") if name in ("age", "year") else [value])
    return values


def unique(flag: str, pairs: Iterable[tuple[Any, Any]] | None) -> dict[Any, Any]:
    values: dict[Any, Any] = {}
    for name, value in pairs or ():
        if values.setdefault(name, value) != value:
            raise UsageError(f"{flag} is given twice{'' if name is None else f' for {name!r}'}. Keep one.")
    return values


def record_options(args: Namespace) -> dict[str, Any]:
    columns = {name: header or None for name, header in unique("--columns", args.columns).items()}
    return given(args, *flags.RECORDS) | {"columns": columns}


def forecast_options(args: Namespace) -> dict[str, Any]:
    options = given(args, *flags.DYNAMICS, *flags.ASSUMPTIONS)
    if rules := unique("--dynamics", args.dynamics):
        if None in rules and len(rules) > 1:
            raise UsageError("--dynamics takes one rule for all indices, or INDEX=RULE for each, not both.")
        options["dynamics"] = rules.get(None, rules)
    return options


def forecast_of(fit: Any, args: Namespace, horizon: int, **options: Any) -> Any:
    """The forecast that the flags ask of a fit."""
    return with_loading(fit.forecast(horizon, **options, **forecast_options(args)), args)


def with_loading(forecast: Any, args: Namespace) -> Any:
    return forecast if args.loading is None else forecast.with_loading(args.loading)


def chosen_models(args: Namespace, default: list[str]) -> dict[str, Any]:
    """The models by name, each with those of the options that it has."""
    from bayesmort.models.registry import as_model

    models = [as_model(name) for name in args.model or default]
    if len({model.name for model in models}) < len(models):
        raise UsageError("--model names the same model twice. Remove one.")
    options = {
        name.replace("-", "_"): _value(name, text)
        for name, text in unique("--model-option", args.model_option).items()
    }
    if args.likelihood is not None:
        if options.get("likelihood", args.likelihood) != args.likelihood:
            warn("--likelihood overrides --model-option likelihood.", DataWarning)
        options["likelihood"] = args.likelihood
    known = {model.name: {field.name for field in fields(model)} - {"priors"} for model in models}
    if unknown := set(options).difference(*known.values()):
        raise UsageError(
            f"--model-option must name one of {', '.join(sorted(set().union(*known.values())))}; "
            f"got {min(unknown)!r}."
        )
    return {
        model.name: replace(model, **{name: options[name] for name in known[model.name] & set(options)})
        for model in models
    }


def compared_by_default(populations: int) -> list[str]:
    # With one population, the additive and common-factor models are both Lee-Carter.
    return ["additive", "cfm", "gp", "naive"] if populations > 1 else ["lc", "gp", "naive"]


def _value(name: str, text: str) -> Any:
    if name == "reference":  # a label, even if it looks like a number
        return text
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text
