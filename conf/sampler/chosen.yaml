# For model=auto: the default sampler of the model that it takes
_target_: bmc.auto.model.Chosen
name: chosen
chains: ${default:} # null, here and below, leaves that sampler's own
warmup: ${default:}
draws: ${default:}
