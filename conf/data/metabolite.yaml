# Metabolites of a plant under cold stress (154 x 52)
_target_: bmc_data_loaders.sources.named.Metabolite
name: metabolite
train_fraction: ${default:} # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.1 # share to hold out
