# Geodesic Hamiltonian Monte Carlo, with a fixed number of steps
_target_: bmc.completion.geodesic.GeodesicHmc
name: geodesic-hmc
chains: 2 # run in parallel
warmup: 200 # iterations of each chain that adapt and are dropped
draws: 1000 # iterations of each chain after warm-up
target_acceptance: 0.7 # raise it to take smaller steps, against divergences
steps: 16 # leapfrog steps in a trajectory
