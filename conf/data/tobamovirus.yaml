# Amino acids in the coats of viruses (38 x 18)
_target_: bmc_data_loaders.sources.named.Tobamovirus
name: tobamovirus
train_fraction: ${default:} # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.1 # share to hold out
