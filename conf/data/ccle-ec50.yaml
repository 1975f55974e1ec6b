# CCLE drug sensitivity, EC50 (504 x 24)
# ${for_id:a,b} is a for gbt, gbtn and their baselines, as in Lu's paper, and b for other models.
_target_: data_loaders.drug_screens.CcleEC50
name: ccle-ec50
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: ${for_id:null,0.2} # share to hold out
least_values: ${for_id:3,0} # drop each cell line with fewer values
standardise: ${for_id:true,false} # the observed cells, all together
copies: ${for_id:2,1} # of every column
fill: ${for_id:zero,null} # gbt's default for the gaps
keep_unmeasured: ${for_id:true,false} # 426 cells of the file that are not measurements, as zeros
