# Eight sets of the UCI repository, as measurements x samples
_target_: data_loaders.uci.UCI
name: uci
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
set: wine # or chart, glass, optdigits, satellite, segmentation, letter, spectf
