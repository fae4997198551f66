# Writes the files beside it, from invented values. Run it in this folder.
d <- data.frame(
  id = 1:4,
  sex = factor(c("M", "F", NA, "M"), levels = c("M", "F")),
  town = c("Montr\u00e9al", iconv("Z\u00fcrich", "UTF-8", "latin1"), NA, "NA"),
  yes = c(TRUE, NA, FALSE, TRUE),
  day = as.Date(c("2026-03-01", NA, "1969-12-31", "2026-03-04")),
  at = as.POSIXct(c("2026-03-01 23:30:00", NA, NA, NA), tz = "America/Toronto")
)
d$q <- haven::labelled_spss(c(1, 2, 9, NA), c(Yes = 1, No = 2, Refused = 9), na_values = 9, label = "Do you?")
d$nested <- list(1, 2, 3, 4:5)
e <- data.frame(x = 1)
saveRDS(d, "labelled.rds")
saveRDS(d, "labelled-text.rds", ascii = TRUE, compress = "xz")
save(d, e, file = "two.rda", version = 2, compress = "bzip2")
saveRDS(data.frame(rank = 5:1), "falling.rds")
