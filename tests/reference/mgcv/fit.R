# Fits the multilevel model with fixed standard deviations by mgcv, and writes fitted.csv. Run it in this folder.
library(mgcv)
set.seed(1)

people <- expand.grid(area = sprintf("a%d", 1:8), sex = c("F", "M"), in_b = 0:1, copy = 1:6)
people <- people[runif(nrow(people)) < 0.8 & !(people$area == "a8" & people$in_b == 0), 1:3]
people$age <- sample(c(-1.5, -0.5, 0.5, 1.5), nrow(people), replace = TRUE)
people$weight <- ifelse(people$in_b == 1, 1, sample(1:4, nrow(people), replace = TRUE))
risk <- rnorm(8, 0, 0.5)[people$area] + 0.4 * (people$sex == "M") + 0.3 * people$age - 0.5 * people$in_b
people$binomial <- rbinom(nrow(people), 1, plogis(risk))
people$poisson <- rpois(nrow(people), exp(risk))
people$gaussian <- round(rnorm(nrow(people), risk), 2)

# Sample A's weights total Kish's effective size.
d <- people$weight[people$in_b == 0]
fit_weight <- ifelse(people$in_b == 1, 1, people$weight * sum(d) / sum(d^2))

sds <- c(area = 0.5, sex = 0.7, area_by_sex = 0.2, age = 1, bias_of_area = 0.15, bias_of_sex = 0.1, bias_of_age = 0.3)
for (family in c("binomial", "poisson", "gaussian")) {
  model <- suppressWarnings(gam(
    people[[family]] ~ in_b + s(area, bs = "re") + s(sex, bs = "re") + s(area, sex, bs = "re") + s(age, bs = "re") +
      s(area, by = in_b, bs = "re") + s(sex, by = in_b, bs = "re") + s(age, by = in_b, bs = "re"),
    data = people, family = family, weights = fit_weight, sp = 1 / sds^2, scale = 1,
    control = gam.control(scalePenalty = FALSE, epsilon = 1e-12)
  ))
  truth <- predict(model, transform(people, in_b = 0), se.fit = TRUE)
  people[[paste0(family, "_truth")]] <- signif(truth$fit, 10)
  people[[paste0(family, "_se")]] <- signif(truth$se.fit, 10)
}
write.csv(people, "fitted.csv", row.names = FALSE, quote = FALSE)
