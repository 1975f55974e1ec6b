# Binomial counts (100 x 60, rank 10)
_target_: data_loaders.synthetic.BinomialCounts
name: synthetic-3
train_fraction: 0.4 # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.4 # share to hold out
rows: 100 # of the matrix
columns: 60 # of the matrix
rank: 10 # the true rank
trials: 10 # k of the binomial
