# The baseline: each cell is its column's mean
defaults:
  - override /sampler@_global_.sampler: none

_target_: bmc.completion.baselines.ColumnMean
name: column-mean
rank: null # ignored, so that a sweep over models can set it
