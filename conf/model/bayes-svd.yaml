# The SVD with posteriors for U, D, V and the noise
defaults:
  - /schedule@_global_.sampler: reduction
  - override /sampler@_global_.sampler: geodesic-nuts

_target_: bmc.reduction.bayes_svd.BayesSVD
name: bayes-svd
rank: ${oc.select:data.rank,null} # upper limit; null is 5, or less for a small matrix
scale: null # of the singular values' half-Cauchy prior; null is the values' root mean square
