"""What the columns of a table of variables may be called."""

from __future__ import annotations

import re

from betapoint.errors import ProblemError
from betapoint.study.sheets import Sheet, folded

_SPELLINGS = {
    "name": "variable dimension dim parameter feature symbol bezeichnung merkmal nom cote",
    "nominal": "nom. nominalvalue nominalsize mean nennmass nennwert sollwert nominale",
    "tolerance": "tol ± +/- +- plusminus plus/minus tol± ±tol +/-tol tol+/- tolerance± "
    "tolerance+/- toleranz tolérance",
    "plus": "+ +tol tol+ plustol tolplus plustolerance +tolerance tolerance+ uppertol "
    "uppertolerance toleranz+ oberetoleranz tolérance+",
    "minus": "- -tol tol- minustol tolminus minustolerance -tolerance tolerance- lowertol "
    "lowertolerance toleranz- unteretoleranz tolérance- moins",
    "upper deviation": "upperdev oberesabmass écartsupérieur",
    "lower deviation": "lowerdev unteresabmass écartinférieur",
    "min": "minimum lowerlimit lsl mindestmass",
    "max": "maximum upperlimit usl höchstmass",
    "std": "sd stdev stddev standarddeviation standardabweichung écarttype",
    "distribution": "dist verteilung loi",
    "direction": "dir sign richtung vorzeichen sens",
    "sensitivity": "coefficient factor sensitivität koeffizient faktor sensibilité",
    "unit": "units einheit unité",
    "remark": "remarks description note notes comment comments part source drawing item id no nr "
    "# pos beschreibung bemerkung kommentar teil remarque",
}
_MEANINGS = {
    word.strip("."): meaning
    for meaning, words in _SPELLINGS.items()
    for word in (meaning.replace(" ", ""), *words.split())
} | {"nom": "name"}
HINT = "|".join({word[:3] for word, meant in _MEANINGS.items() if meant in ("nominal", "min")})
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
SIZES = (
    "nominal",
    "tolerance",
    "plus",
    "minus",
    "upper deviation",
    "lower deviation",
    "min",
    "max",
    "std",
)


def _parts(heading: str) -> tuple[str | None, str]:
    """Its meaning and its unit, as in "Nominal (mm)"."""
    if folded(heading) == "nom.":
        return "nominal", ""
    plain = re.sub(r"[ _.:]|(?<=\w)-(?=\w)", "", folded(heading).replace("\u2212", "-"))
    unit = _UNIT.search(plain)
    if not unit or not re.search(r"[\w%°±]", unit[1].replace("±", "")):  # as in "Tol (+)"
        bare = re.sub(r"[()\[\]]", "", plain)
        return _MEANINGS.get(bare) or _MEANINGS.get(plain[: unit.start()] if unit else ""), ""
    return _MEANINGS.get(re.sub(r"[()\[\]]", "", plain[: unit.start()])), unit[1]


def is_header(cells: list[str]) -> bool:
    if not any(cell[:1].isalpha() for cell in cells[1:]):
        return False
    meanings = {_parts(cell)[0] for cell in cells if not cell[:1].isdigit()}
    return "name" in meanings and not meanings.isdisjoint(("nominal", "min"))


def read_headings(sheet: Sheet) -> tuple[dict[str, int], list[int]]:
    """The place of each column that is understood, and those of the named ones that are not."""
    places: dict[str, int] = {}
    units, strange = {}, []
    for place, heading in enumerate(sheet.names):
        meaning, unit = _parts(heading)
        if meaning is None:
            strange += [place] * bool(heading)
        elif meaning != "remark" and places.setdefault(meaning, place) != place:
            raise ProblemError(
                f'row {sheet.header}: the columns "{sheet.names[places[meaning]]}" and '
                f'"{heading}" both give the {meaning}. Rename one.'
            )
        if unit and meaning in SIZES:
            units[unit] = heading
    if len(units) > 1 or "%" in units:
        raise ProblemError(
            f"row {sheet.header}: {' and '.join(units.values())}: give all sizes in one unit. "
            "A share of the nominal has its % in the cell."
        )
    return places, strange
