"""From a table's fields to groups of features. Each group has a total variance of about 1."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bmc.arrays import Floats
from bmc.features.design import Design
from bmc_data_loaders.formats.text_table import TextTable, is_gap, look
from bmc_data_loaders.tables.times import dates_in_seconds

_MOSTLY = 0.9  # the share of a field's entries that decides its kind
_MOST_DENSE_WORDS, _MOST_WORDS = 60, 20_000
_MOST_CURVES, _KNOTS, _MOST_CODES = 20, 6, 25
_MOST_NUMBERS, _COMPONENTS = 300, 150
_LARGEST_SCORE = 4.0
_DATE = re.compile(r"\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}([ T].*)?")
_YEAR = re.compile(r"\((1[89]\d\d|2[01]\d\d)\)$")


class Encoded(NamedTuple):
    design: Design  # with one more line, of gaps
    kinds: list[str]  # of each field: number, date, year, category, list, or nothing if unused


def encode(table: TextTable) -> Encoded:
    """The table has neither its header nor its labels."""
    kinds, numbers, groups = [], [], []
    for k in range(table.shape[1]):
        kind, found = _read(table.take(fields=[k]).compact())
        if kind in ("category", "list"):
            groups.append(found)
        elif kind:
            numbers.append(found)
        kinds.append(kind)
    scores = [_scores(values)[:, None] for values in numbers]
    if len(numbers) > _MOST_NUMBERS:
        scores = [_components(np.hstack(scores))]
    elif len(numbers) <= _MOST_CURVES:
        groups += map(_curve, numbers)
    return Encoded(design_of(table.shape[0], scores + groups), kinds)


def design_of(lines: int, groups: list[Any]) -> Design:
    return Design.of(lines + 1, [_standardised(own) for own in groups if own.shape[1]])


def _standardised(group: Any) -> Any:
    """A narrow group is centred, and a wide one stays sparse. Either gains the line of gaps."""
    lines, width = group.shape
    if sparse.issparse(group) and width > _MOST_DENSE_WORDS:
        size = np.sqrt(group.power(2).sum() / lines) or 1.0
        return sparse.vstack([group / size, sparse.csr_array((1, width))])
    group = group.toarray() if sparse.issparse(group) else group
    centred = (group - group.mean(axis=0))[:, np.ptp(group, axis=0) > 0]
    return np.pad(centred / (np.sqrt(np.sum(centred**2) / lines) or 1.0), ((0, 1), (0, 0)))


def _read(field: TextTable) -> tuple[str, Any]:
    """The field's kind, with its numbers or with its words as a matrix of 0 and 1."""
    codes, known = field.codes[:, 0], ~field.missing[:, 0]

    def is_mostly(found: np.ndarray) -> bool:
        return bool(np.mean(found[codes[known]]) >= _MOSTLY)

    def numbers(kind: str, values: Floats) -> tuple[str, Floats]:
        values = np.where(np.isfinite(values), values, np.nan)[codes]
        return kind * (len(np.unique(values)) > 1), values

    if not known.any():
        return "", None
    if is_mostly(np.isfinite(field.text_numbers)):
        return numbers("number", field.text_numbers)
    texts = [look(text) for text in field.texts]
    if is_mostly(dated := np.array([bool(_DATE.fullmatch(text)) for text in texts])):
        seconds = np.full(len(texts), np.nan)
        seconds[dated] = dates_in_seconds(field.texts[dated])
        if is_mostly(np.isfinite(seconds)):
            return numbers("date", seconds)
    years = np.array([float(x[1]) if (x := _YEAR.search(text)) else np.nan for text in texts])
    if is_mostly(np.isfinite(years)):
        return numbers("year", years)
    return _words(texts, np.bincount(codes), codes)


def _words(texts: list[str], counts: np.ndarray, codes: np.ndarray) -> tuple[str, Any]:
    """A word that only one line has tells nothing, and so names and free text drop out."""
    mark = max("|;,", key=lambda mark: sum(mark in text for text in texts) * (1 + (mark != ",")))
    kind, words = "category", [{text} for text in texts]
    if any(mark in text or text.startswith("[") for text in texts):
        kind, words = "list", [{x.strip(" '\"[]") for x in text.split(mark)} for text in texts]
    words = [{word for word in own if not is_gap(word)} or {""} for own in words]
    totals = Counter[str]()
    for own, count in zip(words, counts.tolist(), strict=True):
        totals.update(dict.fromkeys(sorted(own), count))
    shared = [word for word, total in totals.most_common(_MOST_WORDS) if 1 < total < len(codes)]
    places = {word: k for k, word in enumerate(shared)}
    pairs = [(line, places[x]) for line, own in enumerate(words) for x in own if x in places]
    if not set(shared) - {""}:
        return "", None
    entries = np.ones(len(pairs)), tuple(np.transpose(pairs))
    return kind, sparse.csr_array(entries, (len(texts), len(shared)))[codes]


def _ranks(values: Floats) -> Floats:
    return pd.Series(values).rank().to_numpy()


def _scores(values: Floats) -> Floats:
    """z-scores, with 0 in the gaps. Those of values that are far out come from the ranks."""
    for own in values / (np.nanmax(np.abs(values)) or 1.0), _ranks(values):
        scores = np.nan_to_num((own - np.nanmean(own)) / (np.nanstd(own) or 1.0))
        if np.abs(scores).max() <= _LARGEST_SCORE:
            break
    return scores


def _curve(values: Floats) -> Floats:
    """What a straight line misses: a few values may be codes, and many may bend. Gaps count too."""
    gaps = np.isnan(values)
    distinct = np.unique(values[~gaps])
    if len(distinct) <= _MOST_CODES:
        parts = (values[:, None] == distinct)[:, : len(distinct) * (len(distinct) > 2)]
    else:
        places = (_KNOTS - 1) * _ranks(values) / np.sum(~gaps)
        parts = np.nan_to_num(1 - np.abs(places[:, None] - np.arange(_KNOTS))).clip(0)
    return np.column_stack([parts, gaps]).astype(float)


def _components(scores: Floats) -> Floats:
    from sklearn.utils.extmath import randomized_svd

    left, values, _ = randomized_svd(scores, min(_COMPONENTS, len(scores)), random_state=0)
    return left * values
