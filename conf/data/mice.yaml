# Mice protein expression (1,080 x 77)
_target_: bmc_data_loaders.sources.named.Mice
name: mice
train_fraction: 0.4 # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.4 # share to hold out
