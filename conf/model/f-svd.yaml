# h-svd with features, times and the pattern of observed cells: for ratings
_target_: bmc.features.model.FeatureSVD
name: f-svd
rank: ${default:} # upper limit; null is 20, less for a small matrix, and 31 from 500,000 cells
likelihood: ${default:} # gaussian, or ordinal; null takes ordinal for values on a rating scale
pattern: ${default:} # singular vectors of the mask of fitted cells to use as features; null is 300, and 100 from 50,000 lines; 0 for none
rate: ${default:} # lambda of the singular values' exponential prior; null learns it
