"""Which of the mortality's populations each member and each spouse belongs to."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Option
from bayesmort.readers import RecordTable
from bayesmort.readers.options import listing
from bayesmort.readers.parsing import words

OTHER_SEX = {"female": "male", "male": "female", "": ""}
_LETTERS = {"f": "female", "m": "male"}
# A pension band as `experience_data` labels it: "0-5000" or "5000+".
_BAND = re.compile(r"([\d.]+)(-[\d.]+|\+)")


@lru_cache(maxsize=4096)
def split_label(label: str) -> tuple[str, str]:
    """What a label such as "Denmark_male" says beside the sex, and the sex: "female", "male" or ""."""
    parts = words.words(label)
    sexes = [_LETTERS.get(part) or words.sex_word(part) for part in parts]
    named = set(sexes) & {"female", "male"}
    if len(named) != 1:
        return " ".join(parts), ""
    return " ".join(part for part, sex in zip(parts, sexes, strict=True) if sex not in named), named.pop()


class Populations:
    """The populations that some mortality covers, given each label and what else is known of its sex.

    `factors` holds each population's value of each rating factor, such as a scheme's pension band.
    """

    def __init__(self, sexes: Mapping[str, object], factors: Mapping[str, Any] | None = None) -> None:
        self.factors = {name: np.asarray(values, str) for name, values in (factors or {}).items()}
        self.sexes = {
            label: split_label(str(sex))[1] or split_label(label)[1] for label, sex in sexes.items()
        }

    def place(self, lives: pd.DataFrame, table: RecordTable) -> None:
        """Set each life's `population` and `spouse_population`. Where none fits, that is "" and a fault."""
        found = None if "population" in table else self._by_factors(lives, table)
        found = self._by_label(lives, table) if found is None else found
        coupled = np.where(lives["spouse_age"].notna(), found, "")
        spouses = _each_pair(coupled, lives["spouse_sex"], self._of_spouse)
        lost = (coupled != "") & (spouses == "")
        table.fault(lost, f"none of {listing(self.sexes, 20)} is clearly the spouse's")
        lives["population"], lives["spouse_population"] = found, spouses

    def _by_factors(self, lives: pd.DataFrame, table: RecordTable) -> np.ndarray | None:
        """The populations by sex, by columns named after the factors and by amount, if those settle them."""
        if not self.factors or len(set(self.sexes.values())) == len(self.sexes):
            return None
        ours, theirs, used = dict(self.factors), {}, {}
        for name, values in self.factors.items():
            if at := [at for at, header in enumerate(table.headers) if words.same_label(header, name)]:
                theirs[name], used[name] = table.text(table.headers[at[0]]), at[0]
            elif name == "band" and all(map(_BAND.fullmatch, values)):
                starts, first = np.unique([float(re.split("[-+]", each)[0]) for each in values], True)
                bands = np.append("", values[first])
                theirs[name] = bands[np.searchsorted(starts, lives["amount"].to_numpy(), "right")]
            else:
                return None
        if len(set(self.sexes.values())) > 1:
            ours["sex"], theirs["sex"] = np.array(list(self.sexes.values())), lives["sex"].to_numpy()
        known = pd.MultiIndex.from_arrays(list(ours.values()))
        if not known.is_unique or ("sex" in ours and "sex" not in table):
            return None
        table.fields.update(used)
        places = known.get_indexer(pd.MultiIndex.from_arrays(list(theirs.values())))
        table.fault(places < 0, f"the {' and '.join(ours)} must lead to one of {listing(self.sexes, 20)}")
        return np.array([*self.sexes, ""], dtype=object)[places]

    def _by_label(self, lives: pd.DataFrame, table: RecordTable) -> np.ndarray:
        choices, field = listing(self.sexes, 20), "population" if "population" in table else "sex"
        by_sex = any(self._only(sex, None) for sex in ("female", "male"))
        if field == "sex" and len(self.sexes) != 1 and not (by_sex and "sex" in table):
            raise DataError(
                f"The book needs a {'sex or ' * by_sex}'population' column that says which of {choices} each "
                "life is in. If it has one, name it with ",
                Option("columns", {"sex" if by_sex else "population": ...}),
                ".",
            )
        found = _each_pair(lives["population"], lives["sex"], self.find)
        if (lost := (found == "") & ((lives["population"] != "") | (field == "sex"))).any():
            got = listing(table.text(field)[lost], 3)
            table.fault(lost, f"{table.header(field)!r} must lead to one of {choices}; got {got}")
        return found

    def find(self, population: str, sex: str = "") -> str:
        """The one population that a label or a sex, or both, lead to, or else the empty string."""
        if population in self.sexes:
            return population
        if not population and len(self.sexes) == 1:
            return next(iter(self.sexes))
        place, named = split_label(population)
        return self._only(named or sex, place or None)

    def _of_spouse(self, member: str, sex: str) -> str:
        """The population that differs from the member's in its sex alone, or the only one of that sex."""
        if not member or self.sexes[member] in ("", sex) or len(self.sexes) == 1:
            return member
        sex = sex or OTHER_SEX[self.sexes[member]]
        return self._only(sex, split_label(member)[0]) or self._only(sex, None)

    def _only(self, sex: str, place: str | None) -> str:
        found = [
            label
            for label, own in self.sexes.items()
            if sex and own == sex and place in (None, split_label(label)[0])
        ]
        return found[0] if len(found) == 1 else ""


def _each_pair(first: Any, second: Any, function: Callable[[str, str], str]) -> np.ndarray:
    """A function of two columns of labels, called once for each distinct pair."""
    codes, pairs = pd.MultiIndex.from_arrays([first, second]).factorize()
    return np.array([function(*pair) for pair in pairs], dtype=object)[codes]
