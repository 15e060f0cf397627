"""What headers, labels and titles mean, in English, Spanish, German and French."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, text in spellings.items() for word in text.split()}


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FILLERS = word_set("of the in at de del des du la der por par")
_COUNTING = word_set("number no num n nb nombre numero anzahl zahl count counts observed actual")
_AGE_WORDS = word_set(
    "age ages edad edades alter altersgruppe altersgruppen altersjahr altersjahre altersklasse"
)
_AGE_QUALIFIERS = word_set(
    "x d group groups grp class band interval range code label labels name single five ten year years yrs "
    "attained last birthday exact completed death start from lower grupo grupos simple quinquenal anos "
    "vollendetes jahre jahren groupe classe tranche revolu revolus ans annees 1 5 10"
)
_KEYS = _meanings(
    age="x agegroup agegrp ageclass lebensalter",
    year="year years yr calendaryear yearcode yeardeath yearid ano anos anio anyo jahr jahre kalenderjahr "
    "berichtsjahr annee annees period periods periodo periode time timeperiod zeit zeitraum date refdate t",
    sex="sex sexes gender sexo genero geschlecht sexe genre sexname sexlabel sexcode gendercode",
    population="population populations pop poblacion country countries countryname countrycode cntry "
    "popname region regions regionname regioncode geo geolabels geography location locationname area "
    "refarea entity state province county territory nation group portfolio pais ccaa comunidad "
    "comunidadautonoma comunidadesyciudadesautonomas provincia provincias land bundesland gebiet kanton "
    "pays departement territoire",
    age_width="agewidth",
    unit="unit units unitmeasure scalarfactor unidad unidades einheit unite",
)
_SEXES = _meanings(
    female="female females women woman mujer mujeres femenino weiblich frau frauen femme femmes feminin",
    male="male males men man hombre hombres varon varones masculino mannlich maennlich mann manner maenner "
    "homme hommes masculin",
    total="total both all unisex ambos insgesamt gesamt zusammen ensemble",
)
_TOTALS = word_set(
    "total totals totale totaux subtotal grandtotal sum all allages allyears totalages both bothsexes "
    "persons people unisex ambos ambossexos todas todos todaslasedades todaslesedades totaledades "
    "totalnacional insgesamt gesamt zusammen summe alle allealtersgruppen ensemble tous tousages "
    "tousagesconfondus lesdeuxsexes deuxsexes"
)
_MEASURES = _meanings(
    deaths="deaths death died dead dth dths dxt defunciones muertes fallecidos fallecimientos obitos "
    "todesfalle todesfaelle sterbefalle sterbefaelle gestorbene tote verstorbene deces morts",
    exposure="exposure exposures expo expos ext exposuretorisk exposedtorisk centralexposure exposurecentral "
    "centralexposedtorisk personyears personyearsrisk pyears pyrs py lifeyears risktime exposicion "
    "exposiciones expuestos exposicionalriesgo exposition expositions expositionaurisque personenjahre "
    "risikojahre personnesannees midyearpopulation populationmidyear averagepopulation meanpopulation "
    "poblacionmedia mittlerebevolkerung durchschnittsbevolkerung populationmoyenne",
    initial_exposure="initialexposure exposureinitial initialexposedtorisk",
    size="population pop populationsize populationestimate residentpopulation poblacion habitantes "
    "bevolkerung bevoelkerung einwohner bestand effectif effectifs",
    mx="mx nmx mxt centraldeathrate centraldeathrates centralmortalityrate centralratemortality "
    "centralrate tasacentral tasacentralmortalidad tauxcentral tauxcentralmortalite zentralesterberate",
    qx="qx q nqx qxt probabilitydeath probabilitydying deathprobability deathprobabilities probdeath "
    "probabilitiesdeath mortalityprobability probabilitydyingbetweenexactages probabilidadmuerte "
    "probabilidadfallecimiento riesgomuerte sterbewahrscheinlichkeit sterbewahrscheinlichkeiten "
    "quotientmortalite quotientsmortalite probabilitedeces",
    rate="m rate rates deathrate deathrates mortality mortalityrate mortalityrates cruderate crudedeathrate "
    "agespecificdeathrate tasa tasas tasamortalidad tasasmortalidad mortalidad sterberate sterbeziffer "
    "sterblichkeit mortalitat taux tauxmortalite mortalite",
    weight="weight weights peso pesos gewicht poids",
    value="value values val obsvalue valor valores wert valeur",
)
_IN_TITLES = {
    "qx": r"\bq ?x\b|probabilit(y|ies) of (death|dying)|(death|mortality) probabilit|sterbewahrscheinlichkeit"
    r"|probabilidad(es)? de (muerte|fallec)|quotients? de mortalite",
    "mx": r"\bm ?x\b|central (death|mortality) rate",
    "rate": r"\b(rates?|tasas?|taux|per|sterberaten?|sterbeziffern?)\b",
    "deaths": r"\b(deaths|defunciones|gestorbene|sterbefalle|todesfalle|deces)\b",
    "exposure": r"\b(exposures?|exposicion|exposition|person years)\b",
}
_MONTHS = [
    "january enero januar janner janvier",
    "february febrero februar fevrier",
    "march marzo marz mrz mars",
    "april abril avril",
    "may mayo mai",
    "june junio juni juin",
    "july julio juli juillet",
    "august agosto aout",
    "september septiembre septembre",
    "october octubre oktober octobre",
    "november noviembre novembre",
    "december diciembre dezember decembre",
]
_ANSWERS = _meanings(
    yes="yes y true t 1 si ja j oui wahr vrai verdadero", no="no n false f 0 nein non falsch faux falso"
)
_POWER = r"(?:1[ ,.']?000[ ,.']?000|10{0,2}[ ,.']?000|100k?|mille|mil|thousand|tausend|cent)"
_PER = re.compile(
    rf"(?:\b(?:per|por|pour|je|pro) *|/ *)({_POWER})\b(?: +(?:person[- ]years|[^\W\d]+))?"
    r"|(‰|\bpromille\b)|(%)"
)
_TIMES = re.compile(
    r"\b(?:thousands?|ths|miles|tausend|tsd|milliers)\b|(?:\bx|×|\*) *1[ ,.']?000\b(?![ ,.']?0)"
    r"|(?<![\d,.' ])[ ]?'?\b000s?\b|^1[ ,.]?000 ?\*? ?(?=[qm])|\bin 1[ ,.]?000\b(?![ ,.']?0)"
)


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", fold(spaced))


def key(text: str) -> str:
    """The text with case, accents, punctuation and small words removed."""
    return "".join(word for word in words(text) if word not in _FILLERS)


def same_label(one: str, other: str) -> bool:
    return fold(one).split() == fold(other).split()


@lru_cache(maxsize=4096)
def key_role(header: str) -> str:
    """What a column of labels holds, by its header: "age", "year", "sex", "population", ... or ""."""
    for text in (header, re.split(r"[\\/(\[]", header)[0]):
        rest = [word for word in words(text) if word not in _FILLERS | _AGE_QUALIFIERS]
        if len(rest) == 1 and rest[0] in _AGE_WORDS:
            return "age"
        if key(text) in _KEYS:
            return _KEYS[key(text)]
    return ""


def key_rank(header: str) -> int:
    """Among headers of one role, the plainest ranks first: "age" before "age group" before "x"."""
    name = key(header)
    if name in _AGE_WORDS or name in ("year", "ano", "jahr", "annee", "population"):
        return 0
    return 2 if name in ("x", "t", "date", "time", "group") else 1


def measure_named(label: str) -> str:
    """The measure that a whole label names. "rate" may be mx or qx; "size" is a head count."""
    if re.search(r"\b(jan|january|januar|janvier|enero|dec|december|dezember|decembre)\b", fold(label)):
        return ""
    for text in (label, re.sub(r"[(\[].*?[)\]]", " ", label)):
        parts = [word for word in words(text) if word not in _FILLERS]
        for name in ("".join(parts), "".join(word for word in parts if word not in _COUNTING)):
            if name in _MEASURES:
                symbol = re.search(r"\b[mq]x\b", fold(label))
                return symbol[0] if symbol and _MEASURES[name] == "rate" else _MEASURES[name]
    if symbol := re.search(r"(?<![\w.])\(([mq]x)\)$", fold(label)):
        return symbol[1]
    if re.match(r"(probability(dying|death)|deathprobability)between", key(label)):
        return "qx"
    return "value" if words(label) and set(words(label)) <= _COUNTING else ""


def measure_mentioned(title: str) -> str:
    """The measure that a title speaks of, if it speaks of only one."""
    text = " ".join(words(title))
    found = {measure for measure, pattern in _IN_TITLES.items() if re.search(pattern, text)}
    if rates := found & {"mx", "qx"}:
        return rates.pop() if len(rates) == 1 else "rate"
    return "rate" if "rate" in found else found.pop() if len(found) == 1 else ""


def split_unit(label: str) -> tuple[str, float, bool]:
    """The label without its unit, the unit's size (1 if none), and whether it is a unit of rates."""
    text = fold(label).replace("_", " ")
    if per := _PER.search(text):
        power = per[1] or ("1000" if per[2] else "100")
        size = re.sub(r"\D", "", power.replace("k", "000")) or ("100" if power == "cent" else "1000")
        return text.replace(per[0], " "), float(size), True
    if times := _TIMES.search(text):
        return text.replace(times[0], " "), 1000.0, False
    return label, 1.0, False


def is_total(label: str) -> bool:
    return key(label) in _TOTALS


def sexes_named(labels: Iterable[str], header: str = "") -> dict[str, str]:
    """The sex of each label that names one. M is "mujer" beside H or V, and "male" otherwise."""
    keys = {label: key(label) for label in labels}
    present = set(keys.values())
    mujer = bool({"h", "v"} & present or key(header) == "sexo") and "f" not in present
    letters = _meanings(female="f w", male="h v", total="t b") | {"m": "female" if mujer else "male"}
    sexes = {
        label: "total" if name in _TOTALS else _SEXES.get(name) or letters.get(name, "")
        for label, name in keys.items()
    }
    return {label: sex for label, sex in sexes.items() if sex}


def sex_word(word: str) -> str:
    return "" if word in ("man", "mann") else _SEXES.get(word, "")  # as in Isle of Man


def sex_mentioned(title: str) -> str:
    found = {sex_word(word) for word in words(title)} & {"female", "male"}
    return found.pop() if len(found) == 1 else ""


@lru_cache(maxsize=256)
def month_named(word: str) -> int:
    """The number of the month that a word names or abbreviates, or 0."""
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) > 2 else 0


def answer(label: str) -> bool | None:
    """Whether a label says yes or no; None if it says neither."""
    return {"yes": True, "no": False}.get(_ANSWERS.get(fold(label), ""))


def spellings(role: str) -> list[str]:
    """The usual headers of a role such as "sex"."""
    return [word for word, meaning in _KEYS.items() if meaning == role]
