# Makes people.csv, and R survey's standardised figures, ratios and trends for it in comparisons.csv. Run it in this folder.
suppressMessages(library(survey))
set.seed(1)

n <- 480
people <- data.frame(stratum = rep(1:4, each = n / 4), psu = rep(1:24, each = n / 24))
people$region <- sample(c("east", "north", "south"), n, replace = TRUE)
people$age <- sample(1:3, n, replace = TRUE)
people$education <- sample(1:4, n, replace = TRUE)
people$weight <- sample(20:90, n, replace = TRUE)
risk <- 0.5 * people$age - 0.2 * people$education + 0.4 * (people$region == "north") + rnorm(24, 0, 0.4)[people$psu]
people$smokes <- rbinom(n, 1, plogis(risk - 1))
people$smokes[people$region == "east" & people$age == 1] <- 0  # a band with no cases
people$bmi <- round(25 + risk + rnorm(n, 0, 3), 1)
write.csv(people, "people.csv", row.names = FALSE, quote = FALSE)

standard <- c(500, 300, 200)
clustered <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = people)
designs <- list(
  stratified = svydesign(~1, strata = ~stratum, weights = ~weight, data = people),
  clustered = clustered,
  replicates = as.svrepdesign(clustered, type = "JKn", mse = TRUE)
)

rows <- list()
add <- function(design, outcome, figure, result) {
  rows[[length(rows) + 1]] <<- data.frame(design, outcome, figure, estimate = c(coef(result)), se = c(SE(result)))
}
for (name in names(designs)) for (outcome in c("smokes", "bmi")) {
  design <- designs[[name]]
  y <- reformulate(outcome)
  # The domains' means, with their covariance. svyby cannot give that for a standardised design in survey 4.1.
  by <- function(formula, of) {
    fit <- svyglm(reformulate(sprintf("0 + factor(%s)", all.vars(formula)), outcome), of)
    structure(coef(fit), var = vcov(fit), statistic = "mean", class = "svystat")
  }
  north_over_east <- quote(`factor(region)north` / `factor(region)east`)
  crude <- by(~region, design)
  standardised <- by(~region, svystandardize(design, by = ~age, over = ~region, population = standard))
  by_education <- by(~education, svystandardize(design, by = ~age, over = ~education, population = standard))
  slope <- (1:4 - 2.5) / 5

  add(name, outcome, paste0("region=", c("east", "north", "south")), standardised)
  add(name, outcome, "all", svymean(y, svystandardize(design, by = ~age, over = ~1, population = standard)))
  add(name, outcome, "ratio", svycontrast(crude, north_over_east))
  add(name, outcome, "standardised difference", svycontrast(standardised, c(-1, 1, 0)))
  add(name, outcome, "standardised ratio", svycontrast(standardised, north_over_east))
  add(name, outcome, "trend", svycontrast(by(~education, design), slope))
  add(name, outcome, "standardised trend", svycontrast(by_education, slope))
}
write.csv(do.call(rbind, rows), "comparisons.csv", row.names = FALSE, quote = FALSE)
