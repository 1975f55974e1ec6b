# Positive data, through a softplus
_target_: bmc.completion.models.svd.SoftplusSVD
name: s-svd
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 20, or less for a small matrix
rate: ${default:} # lambda of the singular values' exponential prior; null learns it
offsets: ${default:} # row and column offsets
noise: ${default:} # noise scales: shared, row, column or row-column
knee: ${default:} # width of the softplus's bend, in the data's units; null is a tenth of their size
