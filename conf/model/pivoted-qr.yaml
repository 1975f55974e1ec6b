# Baseline: the columns of scipy.linalg.interpolative
defaults:
  - override /sampler@_global_.sampler: none

_target_: bmc.interpolative.models.PivotedQR
name: pivoted-qr
rank: null # K, the columns to keep; null is 10, or less for a small matrix
fill: ${oc.select:data.fill,column-mean} # what stands in the gaps: zero or column-mean
