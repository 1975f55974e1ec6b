# Three bit strings, copied with flips (600 x 16)
_target_: data_loaders.synthetic.BitVectors
name: bits
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.5 # share to hold out
rows: 600 # of the matrix
columns: 16 # of the matrix
rank: 3 # the count of distinct strings
flips: 0.2 # the chance that a bit is flipped
