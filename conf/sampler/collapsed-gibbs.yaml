# For gbt and gbtn: swaps with the new column's weights integrated out
_target_: bmc.interpolative.samplers.CollapsedGibbs
name: collapsed-gibbs
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that are dropped
draws: ${default:} # iterations of each chain after warm-up
swaps: ${default:} # proposed in each iteration; null is K, or fewer for a large matrix
