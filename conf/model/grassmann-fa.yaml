# Factor analysis on the Grassmann manifold, for columns in different units
_target_: bmc.reduction.gaussian.GrassmannFA
name: grassmann-fa
rank: ${oc.select:data.rank,${default:}} # the count of factors; null is 5, or less for a small matrix
