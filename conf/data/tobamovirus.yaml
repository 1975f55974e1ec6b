# Amino acids in the coats of viruses (38 x 18)
_target_: data_loaders.named.Tobamovirus
name: tobamovirus
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: 0.1 # share to hold out
