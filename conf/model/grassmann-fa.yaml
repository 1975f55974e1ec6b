# Factor analysis on the Grassmann manifold, for columns in different units
defaults:
  - /schedule@_global_.sampler: reduction
  - override /sampler@_global_.sampler: geodesic-nuts

_target_: bmc.reduction.gaussian.GrassmannFA
name: grassmann-fa
rank: ${oc.select:data.rank,null} # the count of factors; null is 5, or less for a small matrix
