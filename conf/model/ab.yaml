# The two-factor model with Gaussian priors
defaults:
  - override /sampler@_global_.sampler: gibbs

_target_: bmc.completion.models.AB
name: ab
rank: ${oc.select:data.rank,null} # upper limit; null is 20, or less for a small matrix
