"""What the name of a column suggests that it holds."""

import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+|#")
_ROW_NAMES = re.compile(r"Unnamed: 0(?:\.\d+)?|\.\.\.1|row[._]?names?|_row|__index_level_\d+__")
_IDENTIFIER = re.compile(r"(?i:index|(?:.*[ _.-])?id|id[ _.-].*)|.*[a-z]I[dD]")
_ANONYMOUS = re.compile(r"(?:x|v|var|col|column)?[ _.]?\d+|y", re.IGNORECASE)
_NUMBERING = {"no", "nr", "num", "number", "nummer", "code", "key", "#", "idx"}


def _one_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_THINGS = _one_of(
    """subject subj patient participant respondent person individual specimen sample case record
    obs observation row animal mouse rat plot household customer student employee user account
    order invoice serial barcode tag zip zipcode postcode postal phone identifier ident pid uid
    seqn proband sujet sujeto paciente"""
)
_DATES = _one_of(
    """date datum fecha data datetime timestamp dob birthdate time day month period created updated
    epoch ts yyyymmdd yymmdd yyyymm"""
)
_GROUPS = _one_of(
    """label labels class classes classification species sp group grp cluster target category cat
    type kind cultivar variety breed genus strain genotype sex gender diagnosis outcome treatment
    arm condition cohort site region country island location batch segment status truth outlier
    anomaly origin year klasse gruppe art classe groupe espece espèce clase grupo especie"""
)
_MEASURES = _one_of(
    """score scores rating ratings grade level scale rank points count counts n total age years
    height weight mass length width depth size thickness temp temperature dose speed distance
    price income pressure rate quality satisfaction severity pain stage likert item q rooms
    bedrooms children visits days hours minutes mm cm m km g kg mg ml s ms"""
)


def words(name: str) -> list[str]:
    """Return the words of a name in lower case, however they are joined."""
    return [word.lower() for word in _WORD.findall(name[:200])]


def _head_word(name: str) -> str:
    """Return what a name is about: ``species`` in ``true species code``."""
    found = [word for word in words(name) if word not in _NUMBERING and not word.isdecimal()]
    return found[-1] if found else ""


def names_rows(name: str) -> bool:
    """Say whether a name is one that R or pandas gives the column of row names."""
    return bool(_ROW_NAMES.fullmatch(name))


def names_identifier(name: str) -> bool:
    """Say whether a name is such as ``id``, ``Subject`` or ``patient no``."""
    found = [word for word in words(name) if word not in _NUMBERING]
    # "Sample 1" is one of several measurements, and "tail length of mouse" no mouse.
    thing = len(found) == 1 and not _THINGS.isdisjoint(
        found[0].removesuffix(ending) for ending in ("id", "no", "nr", "num")
    )
    return thing or name == "#" or bool(_IDENTIFIER.fullmatch(name))


def names_numbering(name: str) -> bool:
    """Say whether a name ends as ``ticket number`` does, and as some counts do too."""
    return bool(_NUMBERING.intersection(words(name)[-1:]))


def could_count(name: str) -> bool:
    """Say whether a name could be that of a count, as ``cell number`` could and ``tag no`` not."""
    return not {"num", "number"}.isdisjoint(words(name))


def names_date(name: str) -> bool:
    """Say whether a name has a word for a date or a time."""
    return not _DATES.isdisjoint(words(name))


def names_group(name: str) -> bool:
    """Say whether a name is such as ``label`` or ``species_code``, but not ``n_species``."""
    found = words(name)
    counts = bool(found[1:]) and (found[0] in {"n", "#", *_NUMBERING} or "per" in found)
    return not counts and (_head_word(name) in _GROUPS or found[-1:] == ["code"])


def names_measure(name: str) -> bool:
    """Say whether a name has a word for a score, a count, a size or a unit."""
    found = words(name)
    return not _MEASURES.isdisjoint(found) or (bool(found[1:]) and found[0] in _NUMBERING)


def is_anonymous(name: str) -> bool:
    """Say whether a name is such as ``x5`` or ``V8``, which tells nothing."""
    return bool(_ANONYMOUS.fullmatch(name))
