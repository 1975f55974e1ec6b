# Baseline: pivoted QR among 1.2 K random columns
_target_: bmc.interpolative.models.RandomizedID
name: randomized-id
rank: ${default:} # K, the columns to keep; null is 10, or less for a small matrix
fill: ${oc.select:data.fill,${default:}} # what stands in the gaps: zero or column-mean
