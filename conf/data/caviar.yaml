# A CAVIAR surveillance clip (needs the video extra)
_target_: data_loaders.videos.Caviar
name: caviar
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
clip: WalkByShop1front # the paper's; or another, such as OneLeaveShop1front
sampling: null # the paper's easy or difficult; null is difficult for its clip, or else every third frame
start: null # the first frame, counting from 0; null is the sampling's
stop: null # the first frame to leave out; null is the sampling's
step: null # take every so many frames; null is the sampling's
width: 192 # in pixels; null keeps the video's own
height: null # null keeps the proportions
segment_k: 50.0 # Felzenszwalb and Huttenlocher's k; larger gives larger segments
segment_smoothing: 0.5 # their sigma, in pixels
segment_least_size: 20 # in pixels
partition: null # a file of your own segments, pixels x frames, in place of theirs
