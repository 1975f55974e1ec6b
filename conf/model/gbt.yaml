# K real columns that explain the rest, with bounded weights
defaults:
  - /schedule@_global_.sampler: interpolative
  - override /sampler@_global_.sampler: collapsed-gibbs

_target_: bmc.interpolative.models.GBT
name: gbt
rank: null # K, the columns to keep; null is 10, or less for a small matrix
bound: 1.0 # no weight is larger in size; the paper's weaker bound is 2
fill: ${oc.select:data.fill,column-mean} # what stands in the gaps: zero or column-mean
