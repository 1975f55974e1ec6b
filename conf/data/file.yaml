# Your own file: text, workbook, Parquet, Matrix Market or NumPy
_target_: data_loaders.files.File
name: file
path: null # or use --file, which takes any path
test_path: null # a second file, of cells to hold out
layout: auto # wide (a matrix), long (row, column, value) or auto
header: null # whether the first line holds names; null guesses
row_names: null # whether a wide file's first column holds names; null guesses
sheet: null # a workbook's sheet or an npz file's array, by name or from 1; null takes the only one
repeats: refuse # a cell that is listed twice: refuse, or take the mean or the last
ignore: null # columns to leave out of the matrix, by name or from 1, such as [age,batch]
skip_lines: null # lines above the table; null finds titles
encoding: null # of text, such as cp1251; null tells UTF-8, UTF-16 and cp1252 apart
delimiter: null # comma, semicolon, tab, space, pipe, :: or any one character; null guesses
decimal: null # point or comma, which also allows marks between thousands; null guesses
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: null # share to hold out
label: null # the name of a column of classes
label_path: null # or a file of them, a line for each row
folds: 10 # of the rows that have a class
fold: null # the one, from 0, whose classes are held out; null fits them all
partition: null # a table of the same shape that names each cell's group, for samf
