# For samf: one factor at a time; takes missing cells
_target_: bmc.samf.solvers.StandardVB
name: standard-vb
tolerance: ${default:} # stop when a sweep lowers the free energy by less than this share of its whole fall
max_sweeps: ${default:} # or after this many
start: ${default:} # or the paper's: random, ml or ml-small-noise
