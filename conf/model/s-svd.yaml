# Positive data, through a softplus
defaults:
  - override /sampler@_global_.sampler: row-gibbs

_target_: bmc.completion.models.SoftplusSVD
name: s-svd
rank: ${oc.select:data.rank,null} # upper limit; null is 20, or less for a small matrix
rate: null # lambda of the singular values' exponential prior; null learns it
offsets: false # row and column offsets
noise: shared # noise scales: shared, row, column or row-column
knee: null # width of the softplus's bend, in the data's units; null is a tenth of their size
