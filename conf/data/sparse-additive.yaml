# Low rank, with broken rows, columns and cells (40 x 100, rank 10)
_target_: data_loaders.synthetic.SparseAdditive
name: sparse-additive
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
rows: 40 # of the matrix
columns: 100 # of the matrix
rank: 10 # the true rank
terms: LRCE # the true terms
share: 0.05 # of the rows, columns or cells that are broken
variance: 100.0 # of what is added to them; the noise has 1
