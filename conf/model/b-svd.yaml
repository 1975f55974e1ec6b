# Ratings and bounded counts, as binomial
defaults:
  - override /sampler@_global_.sampler: row-gibbs

_target_: bmc.completion.models.BinomialSVD
name: b-svd
rank: ${oc.select:data.rank,null} # upper limit; null is 20, or less for a small matrix
rate: null # lambda of the singular values' exponential prior; null learns it
offsets: false # row and column offsets
trials: ${oc.select:data.trials,null} # k of the binomial; null takes the largest value
step: ${oc.select:data.step,1.0} # the value of one success: 0.5 for half stars
