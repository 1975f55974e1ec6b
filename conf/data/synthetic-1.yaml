# Gaussian factors, no noise (100 x 60, rank 10)
_target_: bmc_data_loaders.sources.synthetic.GaussianProduct
name: synthetic-1
train_fraction: 0.4 # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.4 # share to hold out
rows: ${default:} # of the matrix
columns: ${default:} # of the matrix
rank: ${default:} # the true rank
scale: ${default:} # multiplies every value
