# The baseline: each cell is its column's mean
_target_: bmc.completion.models.baselines.ColumnMean
name: column-mean
rank: ${default:} # ignored, so that a sweep over models can set it
