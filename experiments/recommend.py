"""`bmc recommend`: the best columns for each fitted row, or for each new one."""

from pathlib import Path

from bmc.api.recommending import FIELDS, recommendations
from bmc.observer import Observer
from bmc_experiments.fitted import Fitted, require_new
from bmc_experiments.outputs.files import replacing


def recommend(folder: Path, top: int, rows: Path | None, output: Path, observer: Observer) -> None:
    fit = Fitted.read(folder, output)
    require_new(output)
    if rows:
        new = fit.read_rows(rows)
        labels, seen = (new.row_labels, fit.columns), fit.placed(new)[1]
        blocks = recommendations(fit.predictor, seen, labels, top, fit.table, are_new=True)
    else:
        blocks = recommendations(
            fit.predictor, fit.run.observations, (fit.rows, fit.columns), top, fit.table
        )
    count = 0
    with (
        observer.compiling(),
        replacing(output) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        file.write(",".join(FIELDS) + "\n")
        for block in blocks:
            block.to_csv(file, header=False, index=False, lineterminator="\n")
            count += len(block)
    if not count:
        observer.notice("Every row has a value in every column, so there is nothing to recommend.")
