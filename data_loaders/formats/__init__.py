"""From a file's bytes to a table of strings or a matrix, whatever the file is called."""
