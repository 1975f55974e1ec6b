# Baseline: pivoted QR among 1.2 K random columns
defaults:
  - override /sampler@_global_.sampler: none

_target_: bmc.interpolative.models.RandomizedID
name: randomized-id
rank: null # K, the columns to keep; null is 10, or less for a small matrix
fill: ${oc.select:data.fill,column-mean} # what stands in the gaps: zero or column-mean
