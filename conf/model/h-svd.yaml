# svd with offsets, noise scales and column scales: the default
_target_: bmc.completion.models.svd.SVD
name: h-svd
rank: ${default:} # upper limit; null is 20, or less for a small matrix
rate: ${default:} # lambda of the singular values' exponential prior; null learns it
offsets: true # row and column offsets
noise: row-column # noise scales: shared, row, column or row-column
column_scales: true # a learned scale for each column
factors: gaussian # U and V have Gaussian entries; stiefel makes them orthonormal, as in the paper
