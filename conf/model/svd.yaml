# Gaussian noise about a low-rank matrix
_target_: bmc.completion.models.svd.SVD
name: svd
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 20, or less for a small matrix
rate: ${default:} # lambda of the singular values' exponential prior; null learns it
offsets: ${default:} # row and column offsets
noise: ${default:} # noise scales: shared, row, column or row-column
column_scales: ${default:} # a learned scale for each column
factors: ${default:} # U and V are orthonormal; gaussian gives them Gaussian entries
