# PCA of bits or counts
defaults:
  - /schedule@_global_.sampler: reduction
  - override /sampler@_global_.sampler: geodesic-nuts

_target_: bmc.reduction.exponential.EPCA
name: epca
rank: ${oc.select:data.rank,null} # upper limit; null is 5, or less for a small matrix
likelihood: auto # bernoulli, poisson, or auto: bernoulli if no value is above 1
loadings: stiefel # or unconstrained, the baseline with Gaussian loadings
