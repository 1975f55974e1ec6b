# Gaussian factors, no noise (100 x 60, rank 10)
_target_: data_loaders.synthetic.GaussianProduct
name: synthetic-1
train_fraction: 0.4 # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.4 # share to hold out
rows: 100 # of the matrix
columns: 60 # of the matrix
rank: 10 # the true rank
scale: 1.0 # multiplies every value
