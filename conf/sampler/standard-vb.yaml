# For samf: one factor at a time; takes missing cells
_target_: bmc.samf.solvers.StandardVB
name: standard-vb
tolerance: 1.0e-5 # stop when a sweep lowers the free energy by less than this share of its whole fall
max_sweeps: 1000 # or after this many
start: mean-update # or the paper's: random, ml or ml-small-noise
