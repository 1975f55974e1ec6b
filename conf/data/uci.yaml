# Eight sets of the UCI repository, as measurements x samples
_target_: bmc_data_loaders.sources.uci.UCI
name: uci
train_fraction: ${default:} # share of the observed cells to fit; null fits all that are not held out
test_fraction: ${default:} # share to hold out
set: ${default:} # or chart, glass, optdigits, satellite, segmentation, letter, spectf
