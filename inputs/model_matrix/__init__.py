"""From the study's formulas to the matrices that the models are fitted on."""
