"""`surveyblend simulate pitfalls`: what ordinary surveys do to the estimates, declared in the study or not."""
