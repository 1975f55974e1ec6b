# For samf: mean-update, or standard-vb if any cell is missing
_target_: bmc.samf.solvers.Automatic
name: auto
tolerance: 1.0e-5 # stop when a sweep changes the free energy by less, in nats for each cell
max_sweeps: 1000 # or after this many
