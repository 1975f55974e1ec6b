# svd with offsets, noise scales and column scales: the default
defaults:
  - override /sampler@_global_.sampler: row-gibbs

_target_: bmc.completion.models.SVD
name: h-svd
rank: null # upper limit; null is 20, or less for a small matrix
rate: null # lambda of the singular values' exponential prior; null learns it
offsets: true # row and column offsets
noise: row-column # noise scales: shared, row, column or row-column
column_scales: true # a learned scale for each column
