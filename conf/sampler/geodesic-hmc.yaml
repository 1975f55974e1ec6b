# Geodesic Hamiltonian Monte Carlo, with a fixed number of steps
_target_: bmc.completion.samplers.geodesic.GeodesicHmc
name: geodesic-hmc
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that adapt and are dropped
draws: ${default:} # iterations of each chain after warm-up
target_acceptance: ${default:} # raise it to take smaller steps, against divergences
start: ${default:} # rows starts where row-gibbs moves lead; random starts from uniform frames
steps: ${default:} # leapfrog steps in a trajectory
