# For gbt and gbtn: swaps with the new column's weights integrated out
_target_: bmc.interpolative.samplers.CollapsedGibbs
name: collapsed-gibbs
chains: 2 # run in parallel
warmup: 100 # iterations of each chain that are dropped
draws: 400 # iterations of each chain after warm-up
swaps: null # proposed in each iteration; null is K, or fewer for a large matrix
