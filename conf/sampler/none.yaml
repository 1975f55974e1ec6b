# For baselines, which need no sampler
_target_: bmc.mcmc.chains.Schedule
name: none
chains: 1 # ignored, so that a sweep over models can set it
warmup: 0 # ignored
draws: 1 # ignored
