# A sum of low-rank and sparse terms: finds broken rows, columns, cells and moving objects
_target_: bmc.samf.models.SAMF
name: samf
terms: ${default:} # letters of LRCES, or auto; null is LS if the data have segments, or else LRCE
rank: ${default:} # upper limit; null is full rank, or at most 50 if there are gaps
prior: ${default:} # c_a c_b of every component, in the data's units; null learns each
