# Stand-in for the rat's spike counts: a mouse's visual cortex (249 x 120, two classes)
_target_: bmc_data_loaders.sources.named.MouseSpikes
name: mouse-spikes
train_fraction: ${default:} # share of the observed cells to fit; null fits all that are not held out
test_fraction: ${default:} # share to hold out
folds: ${default:} # of the rows that have a class
fold: 0 # the one, from 0, whose classes are held out; null fits them all
