# gbt with a learned prior for each weight
_target_: bmc.interpolative.models.GBTN
name: gbtn
rank: ${default:} # K, the columns to keep; null is 10, or less for a small matrix
bound: ${default:} # no weight is larger in size; the paper's weaker bound is 2
fill: ${oc.select:data.fill,${default:}} # what stands in the gaps: zero or column-mean
