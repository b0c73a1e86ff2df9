"""Which Windows code page a file is in, when nothing marks it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

WESTERN = "cp1252"
# The letters that each language of a code page adds to ASCII.
_LATIN = {
    WESTERN: "äöüß àâæçéèêëîïôœùûüÿ áéíñóúü àáâãçéêíóôõú àèéìòù åäöé åæøé àçèéíïòóúü",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ äöüß",
    "cp1254": "âçğıİîöşûü",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äõöüšž",
}
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874")
# The two-byte codes of punctuation, Greek, Cyrillic and the characters in everyday use.
_EAST_ASIAN = {
    "cp932": rb"[\x81-\x84\x88-\x98].",
    "gbk": rb"[\xa1-\xa3\xa6-\xa8\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
    "cp949": rb"[\xa1-\xa3\xa5\xa7\xac\xb0-\xc8][\xa1-\xfe]",
}
_PAGES = (*_LATIN, *_OTHER_SCRIPTS, *_EAST_ASIAN)
_DETECTED_AS = {"gbk": "gb18030", "cp950": "big5hkscs"}

# No byte below "@" is part of another character in any of them.
_RUN = re.compile(rb"(?<![@-\xff])[@-\x7f]{0,200}+[\x80-\xff][@-\xff]{0,400}+(?![@-\xff])")
_MOST_RUNS = 2000
_LETTER = r"[^\W\d_²³¹¼½¾]"
_SIGNS = re.compile(  # each where it would be written
    rf"[\s€§№‰…×\u2013\u2014\u2018\u2019“”„«»]|(?<!{_LETTER})[°±µ]|[°±²³Øø](?!{_LETTER})"  # noqa: RUF001
)
_HEAD_START = 0.03  # for the most widely used page, as the detector says little of a few words
_CLEAR_LEAD = 2  # times the detector's confidence in the next reading
_ENOUGH = 12  # bytes beyond ASCII, for the detector to be believed


class Guess(NamedTuple):
    page: str
    doubt: str = ""  # what else the file may say, as the end of a sentence


def guess(raw: bytes, expected: str) -> Guess:
    """`expected` is text whose words the file is likely to share."""
    runs = dict.fromkeys(found[0] for found in islice(_RUN.finditer(raw), _MOST_RUNS))
    sample = b";".join(runs)
    readings = {}
    for page in _PAGES:
        with suppress(UnicodeDecodeError):
            raw.decode(page)
            readings[page] = sample.decode(page)
    known = _words(expected)
    shared = {page: len(known & _words(reading)) for page, reading in readings.items()}
    pages = [page for page in readings if shared[page] == max(shared.values())]
    spelled = [page for page in pages if _well_spelled(readings[page], page)]
    vouched = bool(runs and (spelled or shared[pages[0]]))
    if not vouched and (line := _flaw_in_utf8(raw)):
        return Guess("UTF-8", f"but line {line} has a byte that is not")
    likely = spelled or pages
    alone = vouched and len({readings[page] for page in likely}) == 1
    if alone and (likely[0] == WESTERN or shared[likely[0]]):
        return Guess(likely[0])
    scores = _scores(sample, pages)
    if WESTERN in likely:
        scores[WESTERN] += _HEAD_START
    best = max(likely, key=scores.__getitem__)
    # A page with a word that the spelling rules do not know is still a rival if it scores higher.
    rivals = [
        page
        for page in pages
        if readings[page] != readings[best] and (page in likely or scores[page] > scores[best])
    ]
    if not rivals:
        return Guess(best, "" if vouched else "but its letters make no usual words")
    rival = max(rivals, key=scores.__getitem__)
    enough = len(sample) - len(sample.decode("ascii", "ignore")) >= _ENOUGH
    if vouched and enough and scores[best] > _CLEAR_LEAD * scores[rival]:
        return Guess(best)
    run = next(run for run in runs if run.decode(best) != run.decode(rival))
    line = len(raw[: raw.index(run) + 1].splitlines())
    ours, theirs = (repr(run.decode(page)[:40]) for page in (best, rival))
    return Guess(best, f"so line {line} has {ours}, which in {rival} would be {theirs}")


def _flaw_in_utf8(raw: bytes) -> int:
    """The first line with one, if the file is mostly UTF-8, as when two were pasted together."""
    text = raw.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if 2 * text.count("\ufffd") > beyond_ascii:
        return 0
    return len(text[: text.index("\ufffd") + 1].encode().splitlines())


def _words(text: str) -> set[str]:
    """Those beyond ASCII, but for lone letters of an alphabet, which might match by chance."""
    if text.isascii():
        return set()
    found = re.findall(f"{_LETTER}+", unicodedata.normalize("NFC", text).casefold())
    return {word for word in found if not word.isascii() and len(word.encode()) > 2}


def _well_spelled(text: str, page: str) -> bool:
    if page in _EAST_ASIAN:
        codes = [letter.encode(page) for letter in text if not letter.isascii()]
        usual = sum(bool(re.fullmatch(_EAST_ASIAN[page], code, re.DOTALL)) for code in codes)
        return usual >= 0.7 * len(codes) and not re.search(r"[a-z][^\x00-\x7f][a-z]", text)
    words = re.findall(r"[^\x00-@\[-`{-\x7f]+", _SIGNS.sub(" ", text))
    return all(_is_word(word, page) for word in words if not word.isascii())


def _is_word(word: str, page: str) -> bool:
    special = [letter for letter in word if not letter.isascii()]
    if page in _LATIN:
        letters = {letter if letter == "İ" else letter.lower() for letter in special}
        mixed = len(special) < len(word) or len(word) == 2 or word.lower() in "àåèéįíóö"
        return mixed and any(map(letters.issubset, _LATIN[page].split()))
    cased = word[1:] == word[1:].lower() or word == word.upper()
    lettered = all(unicodedata.category(letter)[0] in "LM" for letter in word)
    return cased and lettered and (len(special) == len(word) or len(word) == 2)


def _scores(sample: bytes, pages: list[str]) -> dict[str, float]:
    """By the statistics of pairs of letters."""
    import chardet

    names = {codecs.lookup(_DETECTED_AS.get(page, page)).name: page for page in pages}
    scores = dict.fromkeys(pages, 0.0)
    for found in chardet.detect_all(sample, True, include_encodings=names, compat_names=False):
        if page := names.get(codecs.lookup(found["encoding"] or "ascii").name):
            scores[page] = max(scores[page], found["confidence"])
    return scores
