# For samf: mean-update, or standard-vb if any cell is missing
_target_: bmc.samf.solvers.Automatic
name: auto
tolerance: ${default:} # stop when a sweep lowers the free energy by less than this share of its whole fall
max_sweeps: ${default:} # or after this many
