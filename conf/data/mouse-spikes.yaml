# Stand-in for the rat's spike counts: a mouse's visual cortex (249 x 120, two classes)
_target_: data_loaders.named.MouseSpikes
name: mouse-spikes
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
folds: 10 # of the rows that have a class
fold: 0 # the one, from 0, whose classes are held out; null fits them all
