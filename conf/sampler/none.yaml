# For baselines, which need no sampler
_target_: bmc.mcmc.chains.NoSampler
name: none
chains: ${default:} # ignored, so that a sweep over models can set it
warmup: ${default:} # ignored
draws: ${default:} # ignored
