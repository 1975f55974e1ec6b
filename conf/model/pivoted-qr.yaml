# Baseline: the columns of scipy.linalg.interpolative
_target_: bmc.interpolative.models.PivotedQR
name: pivoted-qr
rank: ${default:} # K, the columns to keep; null is 10, or less for a small matrix
fill: ${oc.select:data.fill,${default:}} # what stands in the gaps: zero or column-mean
