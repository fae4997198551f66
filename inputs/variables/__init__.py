"""The study's variables in both samples: recoding, levels, labels, missing codes and imputation."""
