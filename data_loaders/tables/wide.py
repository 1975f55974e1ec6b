"""A table that is the matrix itself, with its header, its labels and any rows of summaries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmc.errors import require
from bmc.observations import Observations
from bmc_data_loaders.dataset import Dataset, WideTable
from bmc_data_loaders.formats.questions import plain, setting
from bmc_data_loaders.formats.text.decimals import has_comma
from bmc_data_loaders.formats.text.notation import Form
from bmc_data_loaders.formats.text_table import Labels, TextTable, counted, listed, numbered, quoted
from bmc_data_loaders.tables.account import Account, Column
from bmc_data_loaders.tables.classes import read_classes
from bmc_data_loaders.tables.options import Options, Titles, as_list
from bmc_data_loaders.tables.stages import codes, header, kinds, mistakes, summaries
from bmc_data_loaders.tables.stages.values import Values, read_values
from bmc_data_loaders.tables.stages.words import text_fields


def read_wide(
    table: TextTable, options: Options, account: Account, ignored: Sequence[int] = ()
) -> Dataset:
    """`ignored` are the fields that are known to be, before the header is."""
    table, count = _with_header(table, options, ignored)
    names = header.column_names(table, count)
    titles = Titles(table, [name.strip() for name in names], count > 0)
    body = table.take(slice(count, None))
    lines, named = _lines_of_data(table, count, options)
    sure = [line for line, name in named.items() if summaries.is_sure(name)]
    samples = body.take(np.setdiff1d(lines, [*(named if sure else ()), *_blank(body)]).astype(int))
    found = kinds.column_kinds(samples, titles, options)
    naming = kinds.naming_fields(samples, titles, options, found)
    fields = [k for k in range(table.shape[1]) if k not in found.aside and k not in naming]
    if naming:  # an empty line is a spreadsheet's leftover, where rows have names
        lines = np.setdiff1d(lines, _blank(body))
    worded = (body.take(np.array(sure, int), fields).forms >= Form.SUFFIXED).any(axis=1)
    lines = np.setdiff1d(lines, np.array(sure, int)[worded])
    _record_layout(titles, count, naming, found, options, account)

    values = read_values(body.take(lines), fields, found.levels, titles, options, account)
    lines, values = _without_codes_and_summaries(
        lines, values, named, fields, titles, options, account, naming
    )
    rows = body.take(lines)
    labels = kinds.row_labels(rows, naming) if naming else numbered(len(lines))
    _record_rows(body, lines, naming, named, options, account)
    _record_columns(titles, fields, naming, found, values, account)
    _point_out(rows, labels, values, fields, naming, titles, options, account)

    shown = np.union1d(
        np.arange(count), count + np.union1d(lines, np.flatnonzero(body.filled.any(axis=1)))
    )
    whole = table.take(shown.astype(int))
    text = WideTable.of(whole, count, np.searchsorted(shown, count + lines), fields, values.styles)
    observations = replace(Observations.from_dense(values.matrix), censored=values.censored())
    columns = np.array(names, object)[fields] if count else numbered(len(fields))
    dataset = Dataset(observations, labels, columns, table=text, account=account)
    if not options.label:
        return dataset
    return dataset.with_classes(
        *read_classes(rows.take(fields=titles.find(options.label, "label")))
    )


def _with_header(
    table: TextTable, options: Options, ignored: Sequence[int]
) -> tuple[TextTable, int]:
    """Without a spreadsheet's empty margins, and with the count of its header's lines."""
    if not table.filled.any():
        wanted = options.header or options.row_names or options.label
        require(not wanted, f"{table.path} is empty. Give a table.")
        return table, 0
    bare = not (ignored or options.label or options.keep or options.kinds or table.header)
    if table.shape[1] > 2 and bare and not table.filled[:, 0].any():
        margin = table.take(fields=slice(int(np.argmax(table.filled.any(axis=0))), None))
        if text_fields(margin.take(slice(1, None), slice(1))).any():
            table = margin
    count = header.count_lines(table, options, ignored)
    if count and options.header is None and not table.header and not table.filled[0].any():
        below = table.take(slice(int(np.argmax(table.filled.any(axis=1))), None))
        return _with_header(below, options, ignored)
    if count:
        table = table.take(fields=slice(1 + np.flatnonzero(table.filled.any(axis=0)).max()))
    return table, count


def _blank(body: TextTable) -> list[int]:
    return np.flatnonzero(~body.filled.any(axis=1)).tolist()


def _lines_of_data(
    table: TextTable, count: int, options: Options
) -> tuple[np.ndarray, dict[int, str]]:
    """The body's lines that may be rows, and the names of those that may be summaries."""
    body, lines = table.take(slice(count, None)), np.arange(table.shape[0] - count)
    if options.ignore_rows is not None:
        found = [_find_row(body, item) for item in as_list(options.ignore_rows)]
        return np.setdiff1d(lines, [line for each in found for line in each]).astype(int), {}
    if options.literal:
        return lines, {}
    if count and table.take(slice(1)).words.sum() > 1:  # files that were joined repeat their header
        first = table.take(slice(1), slice(20)).cells
        again = (
            body.take(fields=slice(20))
            .words[:, table.take(slice(1), slice(20)).words[0]]
            .all(axis=1)
        )
        again[again] = (body.take(again, slice(20)).cells == first).all(axis=1)
        lines = lines[~again]
    return lines, summaries.candidates(body)


def _find_row(body: TextTable, item: str | float) -> list[int]:
    """By a name in its first fields, or else by its line's number."""
    spelled = [code for code, text in enumerate(body.texts) if text.strip() == str(item).strip()]
    head = body.take(fields=slice(1 if isinstance(item, int | float) else 3))
    found = np.isin(head.codes, spelled).any(axis=1)
    if isinstance(item, int) and (body.line_numbers == item).any():
        found = body.line_numbers == item
    require(
        found.any(),
        f"{body.path} has no row {item!r}. Set data.ignore_rows to names or numbers of lines.",
    )
    return np.flatnonzero(found).tolist()


def _without_codes_and_summaries(
    lines: np.ndarray,
    values: Values,
    named: dict[int, str],
    fields: list[int],
    titles: Titles,
    options: Options,
    account: Account,
    naming: list[int],
) -> tuple[np.ndarray, Values]:
    """A total hides the codes of its column, and codes spoil the test of a total."""

    def columns_of(name: str) -> list[int]:
        chosen = set(fields if name == "*" else titles.find(name, "missing"))
        return [j for j, k in enumerate(fields) if k in chosen]

    def shown(columns: Sequence[int]) -> str:
        return titles.shown([fields[j] for j in columns])

    stated = codes.stated_codes(options, columns_of)
    if options.ignore_rows is None and not options.literal:
        places = {int(np.searchsorted(lines, k)): name for k, name in named.items() if k in lines}
        trial = values.matrix
        if places:
            trial, samples = trial.copy(), np.delete(trial, list(places), axis=0)
            codes.remove_codes(samples, stated, options, shown, Account())
            trial[np.setdiff1d(np.arange(len(trial)), list(places))] = samples
        last = titles.table.take(slice(-1, None), naming)
        kept = np.ones(len(lines), bool)
        kept[summaries.confirmed(trial, places, bool(naming) and not last.filled.any())] = False
        lines, values = lines[kept], values.of_rows(kept)
    missing: dict[str, list] = defaultdict(list)
    for code, columns in codes.remove_codes(values.matrix, stated, options, shown, account).items():
        everywhere = not (values.matrix == code).any()
        for name in ["*"] if everywhere else [str(titles.key(fields[j])) for j in columns]:
            missing[name].append(plain(code))
    if missing:
        account.precedent["missing"] = dict(missing)
    codes.point_out_zeros(values.matrix, shown, account)
    return lines, values


def _record_layout(
    titles: Titles,
    count: int,
    naming: list[int],
    found: kinds.Kinds,
    options: Options,
    account: Account,
) -> None:
    heading = f"a header of {count} lines" if count > 1 else "a header" if count else "no header"
    rows = f"row names from {titles.shown(naming)}" if naming else "no row names"
    account.layout = "wide"
    account.decide(
        "layout", f"wide, with {heading} and {rows}", "data.layout, data.header or data.row_names"
    )
    classes = titles.find_all(options.label or None, "label")
    if classes:
        account.decide("kinds", f"classes from {titles.shown(classes)}", "data.label")
    if aside := [k for k in sorted(found.aside) if k not in (*naming, *classes, *found.guessed)]:
        account.decide("kinds", f"{titles.shown(aside)} set aside", "data.keep or data.kinds")
    if guessed := sorted({*found.guessed} - {*naming}):
        cure = setting("kinds", {str(titles.key(k)): "continuous" for k in guessed[:8]})
        text = f"{titles.shown(guessed)} taken for ids, times or codes, and not fitted"
        account.decide("kinds", text, cure, notable=True)
    if found.levels and not isinstance(options.kinds, dict):
        text = f"{titles.shown(sorted(found.levels))} read as ratings in words"
        account.decide("kinds", text, "data.kinds or data.ignore")
    if count > 1:
        account.precedent["header"] = count
    if len(naming) > 1 or (naming and naming[0] in found.guessed):
        account.precedent["row_names"] = [titles.key(k) for k in naming]


def _record_rows(
    body: TextTable,
    lines: np.ndarray,
    naming: list[int],
    named: dict[int, str],
    options: Options,
    account: Account,
) -> None:
    aside = np.setdiff1d(np.flatnonzero(body.filled.any(axis=1)), lines).tolist()
    if aside:
        head = body.take(np.array(aside), slice(3))
        names = [
            next((quoted(x.strip()) for x, w in zip(cells, words, strict=True) if w), f"line {n}")
            for cells, words, n in zip(head.cells, head.words, head.line_numbers, strict=True)
        ]
        guessed = options.ignore_rows is None
        text = f"{counted(len(aside), 'row')} set aside{' as no samples' * guessed}: "
        text += listed(list(dict.fromkeys(names)))
        account.decide("extent", text, setting("ignore_rows", []), notable=guessed)
    for line in {*lines[:1].tolist(), *lines[-1:].tolist()}:
        if summaries.is_sure(name := named.get(line, "")) and [*named.values()].count(name) == 1:
            account.doubts.append(
                f"Line {body.line_numbers[line]} is named {named[line]!r}, but is not that of the "
                f"other rows, so it is fitted. If it is no sample, set "
                f"{setting('ignore_rows', [int(body.line_numbers[line])])}."
            )


def _record_columns(
    titles: Titles,
    fields: list[int],
    naming: list[int],
    found: kinds.Kinds,
    values: Values,
    account: Account,
) -> None:
    guessed = dict(zip(fields, kinds.numeric_kinds(values.matrix), strict=True))
    numbers = titles.table.field_numbers
    for k, title in enumerate(titles.names):
        name = title if titles.headed and title else f"column {numbers[k]}"
        if k in guessed:
            account.columns.append(Column(name, found.stated.get(k, guessed[k]), "fitted"))
        else:
            kind, why = found.aside.get(k, ("label", ""))
            account.columns.append(
                Column(name, kind, "row names" if k in naming else "set aside", why)
            )
    if titles.headed:
        if aside := [titles.names[k] for k in found.aside if titles.names[k]]:
            account.precedent["ignore"] = aside
        if levels := {titles.names[k]: words for k, words in found.levels.items() if k in guessed}:
            account.precedent["levels"] = levels
    for axis, noun in enumerate(("column", "row")):
        if empty := int(np.isnan(values.matrix).all(axis=axis).sum()):
            account.decide("gaps", f"{counted(empty, noun)} with no value")


def _point_out(
    rows: TextTable,
    labels: Labels,
    values: Values,
    fields: list[int],
    naming: list[int],
    titles: Titles,
    options: Options,
    account: Account,
) -> None:
    """What may not be meant."""
    matrix, doubts = values.matrix, account.doubts

    def place(i: int, j: int) -> str:
        row = f"Row {quoted(labels[i])}" if naming else f"Line {rows.line_numbers[i]}"
        return f"{row}, column {titles.shown([fields[j]]).removeprefix('column ')}"

    if not matrix.size:
        return
    doubts += mistakes.odd_values(matrix, place)
    doubts += mistakes.alike_in(rows, np.setdiff1d(np.arange(rows.shape[1]), fields).tolist())
    if not titles.headed and naming and len(matrix) > 1 and np.isnan(matrix[0]).all():
        doubts.append(f"If {quoted(labels[0])} is a title and no row, set data.skip_lines.")
    texts = [*(titles.names[:100] if titles.headed else ()), *(labels[:100] if naming else ())]
    if rows.decimal == "." and any(map(has_comma, texts)):
        doubts.append("Numbers with commas are taken as names. data.decimal=comma reads them.")
    if options.literal:
        return
    free = options.row_names is None and options.keep is None and titles.headed and not naming
    if free and fields[0] == 0 and kinds.may_name_rows(matrix[:, 0], matrix[:, 1:]):
        doubts.append(
            f"The first column, {titles.shown([0])}, is fitted, though its values look like ids. "
            "If it names the rows, set data.row_names=true."
        )
    if options.ignore_rows is None and (totals := summaries.subtotals(matrix)):
        totals = sorted({*totals, *summaries.total_of(matrix, totals)})
        doubts.append(
            f"{listed([place(i, 0).rpartition(', column')[0] for i in totals], 3)}: each is the "
            "total of other rows, and is fitted like them. To set them aside, set "
            f"{setting('ignore_rows', rows.line_numbers[totals].tolist())}."
        )
