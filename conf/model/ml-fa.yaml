# Baseline: maximum-likelihood factor analysis
defaults:
  - override /sampler@_global_.sampler: none

_target_: bmc.reduction.baselines.FactorAnalysis
name: ml-fa
rank: ${oc.select:data.rank,null} # the count of factors; null is 5, or less for a small matrix
