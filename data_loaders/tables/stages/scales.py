"""Ratings in words, such as Agree and Strongly agree, put in order. They are in English."""

import re
from collections.abc import Collection
from typing import NamedTuple

_LADDERS = (
    "never, almost never, very rarely, rarely, seldom, occasionally, sometimes, often, frequently, "
    "usually, very often, most of the time, almost always, always",
    "terrible, very poor, very bad, poor, bad, below average, fair, average, above average, good, "
    "very good, excellent, outstanding",
    "none, absent, minimal, mild, moderate, severe, very severe, extreme",
    "none, very low, low, medium, moderate, high, very high",
    "not at all, a little, slightly, somewhat, moderately, quite a bit, a lot, very much, "
    "extremely",
)
_STRENGTHS = {
    "extremely": 6, "completely": 6, "totally": 6, "strongly": 5, "very": 5, "highly": 5,
    "quite": 3, "mostly": 3, "moderately": 2.5, "fairly": 2.5, "somewhat": 2, "tend to": 2,
    "slightly": 1, "a little": 1, "not at all": -6, "not very": -1, "not too": -1, "not so": -1,
}  # fmt: skip
_PLAIN_STRENGTH = 4
_ADVERB = "|".join(sorted(_STRENGTHS, key=len, reverse=True))
_GRADED = re.compile(rf"(?:({_ADVERB}) )?(.+?)(?: ({_ADVERB}))?")
_NEGATED = re.compile(r"(?:un|dis|in|im|not )(.+)")
_MIDDLE = re.compile(r"neither .*|neutral|undecided")
_NUMBERED = re.compile(r"\(?(\d\d?)\s*[-.:=)–]\s*[^\W\d].*")
_OFF_SCALE = re.compile(
    r"\bn/a\b|not applicable|do(n[’']?t| not) know|no opinion|not sure|unsure|prefer not|refused"
    r"|no answer"
)


class Scale(NamedTuple):
    family: str  # the same for the columns of one battery of questions
    scores: dict[str, float]  # of each answer on the scale, in lower case


def folded(answer: str) -> str:
    return " ".join(answer.casefold().split())


def is_off_scale(answer: str) -> bool:
    return bool(_OFF_SCALE.search(answer[:100].casefold()))


def scale_of(answers: Collection[str]) -> Scale | None:
    """None unless three or more answers, all but such as Don't know, lie on one scale."""
    words = {folded(a) for a in answers if not is_off_scale(a)}
    if not 3 <= len(words) <= 11:
        return None
    for ladder in _LADDERS:
        if words <= set(rungs := ladder.split(", ")):
            return Scale(ladder, {word: rungs.index(word) for word in words})
    numbered = {word: float(found[1]) for word in words if (found := _NUMBERED.fullmatch(word))}
    found_scale = Scale("numbered", numbered) if len(numbered) == len(words) else _graded(words)
    distinct = found_scale and len(set(found_scale.scores.values())) == len(words)
    return found_scale if distinct else None


def _graded(words: set[str]) -> Scale | None:
    """One word or its opposite, under adverbs of degree."""
    scores: dict[str, float] = {word: 0 for word in words if _MIDDLE.fullmatch(word)}
    parts = {word: found for word in words - set(scores) if (found := _GRADED.fullmatch(word))}
    stems = {found[2] for found in parts.values()}
    stem = min(stems, key=len, default="")
    for word, found in parts.items():
        negated = _NEGATED.fullmatch(found[2])
        if found[2] != stem and not (negated and negated[1] == stem):
            return None
        strength = _STRENGTHS.get(found[1] or found[3], _PLAIN_STRENGTH)
        scores[word] = strength if found[2] == stem else -strength
    return Scale(stem, scores) if stem else None
