# MovieLens 100K (943 x 1,682; 100,000 ratings)
_target_: data_loaders.named.MovieLens100K
name: movielens-100k
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.2 # share to hold out
trials: 5 # the top rating, in steps; b-svd's default
step: 1.0 # stars between two ratings; b-svd's default
