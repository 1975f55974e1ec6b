# For gbt and gbtn: Lu's algorithm 2, which does not keep the posterior
_target_: bmc.interpolative.samplers.AggressiveGibbs
name: aggressive-gibbs
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that are dropped
draws: ${default:} # iterations of each chain after warm-up
