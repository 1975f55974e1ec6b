# For gbt and gbtn: Lu's algorithm 2, which does not keep the posterior
_target_: bmc.interpolative.samplers.AggressiveGibbs
name: aggressive-gibbs
chains: 2 # run in parallel
warmup: 100 # iterations of each chain that are dropped
draws: 400 # iterations of each chain after warm-up
