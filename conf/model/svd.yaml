# Gaussian noise about a low-rank matrix
defaults:
  - override /sampler@_global_.sampler: row-gibbs

_target_: bmc.completion.models.SVD
name: svd
rank: ${oc.select:data.rank,null} # upper limit; null is 20, or less for a small matrix
rate: null # lambda of the singular values' exponential prior; null learns it
offsets: false # row and column offsets
noise: shared # noise scales: shared, row, column or row-column
column_scales: false # a learned scale for each column
