# Geodesic Hamiltonian Monte Carlo, with the no-U-turn rule
_target_: bmc.completion.geodesic.GeodesicNuts
name: geodesic-nuts
chains: 2 # run in parallel
warmup: 100 # iterations of each chain that adapt and are dropped
draws: 500 # iterations of each chain after warm-up
target_acceptance: 0.7 # raise it to take smaller steps, against divergences
max_depth: 10 # a trajectory has under 2^max_depth steps
