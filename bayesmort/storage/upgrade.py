"""Bringing the settings of an older format up to the present one."""

from typing import Any

from bayesmort.errors import CATEGORIES, ConvergenceWarning, Message


def upgrade(settings: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 2:
        for holder in (settings, *settings.get("outcomes", ())):
            if "warnings" in holder:
                holder["warnings"] = _messages(holder["warnings"])
    return settings


def _messages(saved: list[str] | dict[str, str]) -> list[Message]:
    """Version 1 kept a warning's text alone, or for a fold with DataWarning or ForecastWarning."""
    classes = {category.__name__: category for category in CATEGORIES}
    named = saved if isinstance(saved, dict) else dict.fromkeys(saved, "")
    return [
        Message(text, category=ConvergenceWarning if "not converged" in text.lower() else classes.get(name))
        for text, name in named.items()
    ]
