# Your own CSV file, wide or long
_target_: data_loaders.files.File
name: file
path: null # or use --file, which takes any path
test_path: null # a second file, of cells to hold out
layout: auto # wide (a matrix), long (row, column, value) or auto
header: null # whether the first line holds names; null guesses
row_names: null # whether a wide file's first column holds names; null guesses
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
label: null # the name of a column of classes
label_path: null # or a file of them, a line for each row
folds: 10 # of the rows that have a class
fold: null # the one, from 0, whose classes are held out; null fits them all
partition: null # a table of the same shape that names each cell's group, for samf
