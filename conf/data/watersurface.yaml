# A person before waves, with a mask (128 x 160 pixels, 24 frames)
_target_: data_loaders.videos.WaterSurface
name: watersurface
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
segment_k: 50.0 # Felzenszwalb and Huttenlocher's k; larger gives larger segments
segment_smoothing: 0.5 # their sigma, in pixels
segment_least_size: 20 # in pixels
partition: null # a file of your own segments, pixels x frames, in place of theirs
