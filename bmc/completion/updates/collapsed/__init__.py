"""Updates with the rows' factors and offsets integrated out, for tables of few columns.

They need Gaussian noise and Gaussian factors. Afterwards the state's rows are stale, and must be
drawn afresh from their conditional.
"""
