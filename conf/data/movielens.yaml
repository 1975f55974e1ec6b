# MovieLens ml-latest-small (610 x 9,724; 100,836 ratings)
_target_: bmc_data_loaders.sources.named.MovieLens
name: movielens
train_fraction: ${default:} # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.2 # share to hold out
trials: 10 # the top rating, in steps; b-svd's default
step: 0.5 # stars between two ratings; b-svd's default
