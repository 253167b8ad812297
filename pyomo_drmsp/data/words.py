"""The words that mean something in a history file, in the commonest Western European languages."""

import re
import unicodedata
from collections.abc import Hashable

from pyomo_drmsp.data.grid import Cell


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MISSING = _words("na n/a n.a. n.a nan <na> null none nil missing #n/a #na #nv #n/d n/d n.d. nd k.a. s/d")
MISSING |= _words(r"- -- --- – — − . .. ... … ? \n") | {""}

YEARS = frozenset(range(1800, 2201))

_SUMMARIES = _words(
    "total totals totale totaal sum summe soma suma somme gesamt mean average avg media promedio moyenne"
    " mittel mittelwert"
)
_ROLES = {
    "year": _words("year years yr yyyy ano anos anio jahr annee an anno jaar ar"),
    "month": _words("month months mon mo mes monat mois mese maand manad maned"),
    "day": _words("day days dia tag jour giorno dag"),
    "hour": _words("hour hr hora stunde heure ora uur"),
    "date": _words("date dates datetime timestamp fecha datum yyyymm yyyymmdd"),
    "week": _words("week wk semana woche kw semaine settimana uke vecka"),
    "count": _words("quarter period periodo periode stage step index id time scenario path sample"),
}
_MONTHS = (
    "january janeiro enero ene janvier januar janner gennaio januari",
    "february fevereiro febrero fevrier februar febbraio februari",
    "march marco marzo mars marz maerz mrz maart mrt marts",
    "april abril avril aprile",
    "may maio mayo mai maggio mei maj",
    "june junho junio juin juni giugno",
    "july julho julio juillet juli luglio",
    "august agosto aout augustus augusti",
    "september setembro septiembre septembre settembre",
    "october outubro octubre octobre oktober ottobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre decembre dezember dicembre desember",
)
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # French June or July
}


def folded(text: str) -> str:
    """Return the text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and folded(cell).removeprefix("grand ").rstrip(": ") in _SUMMARIES


def role_of(name: Hashable) -> str | None:
    """Say which part of a row's key a column of this name holds, if any."""
    word = re.sub(r"\s*[(\[].*|^(water|calendar)[ _]", "", folded(str(name)))
    return next((role for role, names in _ROLES.items() if word in names), None)
