# For samf: mean-update, or standard-vb if any cell is missing
_target_: bmc.samf.solvers.Automatic
name: auto
tolerance: 1.0e-5 # stop when a sweep lowers the free energy by less than this share of its whole fall
max_sweeps: 1000 # or after this many
