# Your own video, or folder of frames (needs the video extra)
_target_: data_loaders.videos.Video
name: video
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
path: null # or use --file, which takes any path
start: 0 # the first frame, counting from 0
stop: null # the first frame to leave out; null reads to the end
step: 1 # take every so many frames
width: 192 # in pixels; null keeps the video's own
height: null # null keeps the proportions
segment_k: 50.0 # Felzenszwalb and Huttenlocher's k; larger gives larger segments
segment_smoothing: 0.5 # their sigma, in pixels
segment_least_size: 20 # in pixels
partition: null # a file of your own segments, pixels x frames, in place of theirs
