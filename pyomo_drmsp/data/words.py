"""The words that mean something in a history file, in the commonest Western European languages."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

from pyomo_drmsp.data.grid import Cell, mostly


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MISSING = _words("na n/a n.a. n.a nan <na> null none nil missing #n/a #na #nv #n/d n/d n/e n.d. nd k.a. s/d")
MISSING |= _words(r"- -- --- – — − . .. ... … ? \n") | {""}

YEARS = frozenset(range(1800, 2201))

_SUMMARIES = _words(
    "total totals totale totaal sum summe soma suma somme gesamt mean average avg media promedio moyenne"
    " mittel mittelwert med mlt min max minimum maximum minima maxima annual anual ann"
)
_ROLES = {
    "year": _words("year years yr yyyy ano anos anio jahr annee an anno jaar ar"),
    "month": _words("month months mon mo mes monat mois mese maand manad maned"),
    "day": _words("day days dd dy dia tag jour giorno dag"),
    "hour": _words("hour hr hh hora stunde heure ora uur"),
    "minute": _words("minute minutes minuto"),
    "date": _words("date dates datetime timestamp fecha datum yyyymm yyyymmdd"),
    "week": _words("week wk semana woche kw semaine settimana uke vecka"),
    "count": _words("quarter period periodo periode stage step doy index id time scenario path sample"),
}
_STATION = re.compile(
    r"(stations?|stn|site|gauge|gage|posto|estacao|estacion|code|id)\W?_?(id|n[or]|number|code)?"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*/[shd]|[kMGT]W(h|med)?|h?m[3³]|c?m|mm|cfs|%|(°|deg ?)[CFT]|hPa|[$€£]|units?|-"
    r"|\d+[sdn]|[AIF]\d+\.\d+|%[\d.]*[sdf]|float|double|integer|numeric",  # formats
    re.IGNORECASE,
)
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
    is_text = isinstance(cell, str) and cell[:1].isalpha()
    return is_text and re.sub(r"^grand |[.: ]*(\(.*|\d{4} ?-.*)?$", "", folded(str(cell))) in _SUMMARIES


def is_station(name: Hashable) -> bool:
    return _STATION.fullmatch(folded(str(name))) is not None


def are_units(cells: Sequence[Cell]) -> bool:
    filled = [str(cell) for cell in cells[1:] or cells if cell != "" and not role_of(cell)]
    return mostly(_UNIT.fullmatch(cell) is not None for cell in filled)


def role_of(name: Hashable) -> str | None:
    """Say which part of a row's key a column of this name holds, if any."""
    word = re.sub(r"\s*[(\[].*|^(water|calendar)[ _]", "", folded(str(name)))
    return next((role for role, names in _ROLES.items() if word in names), None)
