# Chooses among mixture and h-svd by how hidden cells come back: the default of bmc fill
_target_: bmc.auto.model.Auto
name: auto
rank: ${default:} # upper limit on the factors of whichever it takes; null also allows a full covariance
