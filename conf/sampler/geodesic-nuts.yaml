# Geodesic Hamiltonian Monte Carlo, with the no-U-turn rule
_target_: bmc.completion.samplers.geodesic.GeodesicNuts
name: geodesic-nuts
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that adapt and are dropped
draws: ${default:} # iterations of each chain after warm-up
target_acceptance: ${default:} # raise it to take smaller steps, against divergences
start: ${default:} # rows starts where row-gibbs moves lead; random starts from uniform frames
max_depth: ${default:} # a trajectory has under 2^max_depth steps
