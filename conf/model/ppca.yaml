# Probabilistic PCA, with scales that switch off spare components
defaults:
  - /schedule@_global_.sampler: reduction
  - override /sampler@_global_.sampler: geodesic-nuts

_target_: bmc.reduction.gaussian.PPCA
name: ppca
rank: ${oc.select:data.rank,null} # upper limit; null is 5, or less for a small matrix
