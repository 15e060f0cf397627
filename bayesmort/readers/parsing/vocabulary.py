"""The words of every language in `languages/`, pooled. `english.toml` explains the sections."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path

LANGUAGES = {
    path.stem: tomllib.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).with_name("languages").glob("*.toml"))
}


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def split(phrases: str) -> list[str]:
    return [" ".join(fold(phrase).split()) for phrase in phrases.split(",") if phrase.strip()]


def terms(section: str, meaning: str) -> frozenset[str]:
    """The phrases that have a meaning, in any language."""
    return frozenset(split(",".join(each.get(section, {}).get(meaning, "") for each in LANGUAGES.values())))


def pattern(section: str, meaning: str) -> str:
    """A regular expression for those phrases, with the longest first."""
    phrases = sorted(terms(section, meaning), key=lambda phrase: (-len(phrase), phrase))
    return "(?:" + "|".join(re.escape(phrase).replace(r"\*", r"\w*") for phrase in phrases) + ")"
