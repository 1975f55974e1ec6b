# For samf: each term in turn takes its analytic solution
_target_: bmc.samf.solvers.MeanUpdate
name: mean-update
tolerance: ${default:} # stop when a sweep lowers the free energy by less than this share of its whole fall
max_sweeps: ${default:} # or after this many
