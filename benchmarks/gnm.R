# The five structures fitted by gnm, as CvmortalityMult does: Rscript gnm.R data.csv five|loo
# Prints a line for each fit: its name, its seconds and its deviance.
suppressPackageStartupMessages(library(gnm))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
cells$population <- factor(cells$population, unique(cells$population))

fit <- function(formula, data, first_loading, first_index) {
  data <- transform(data, age = factor(age), year = factor(year), population = droplevels(population))
  # Each fit starts from the mean logits, an even loading and the yearly means of what is left.
  data$logit <- qlogis(pmax(data$qx, 1e-5)) - data$known
  design <- gnm(formula, data = data, family = quasibinomial, weights = weight, method = "coefNames")
  yearly <- tapply(data$logit, data$year, mean)
  start <- rep(NA, length(design))
  start[grepl("^Mult.*\\.(age|series|population)[^,]*$", design)] <- 1
  start[grepl("^Mult.*\\.year[0-9]+$", design)] <- yearly - yearly[1]
  fixed <- sapply(c(first_loading, first_index), function(pattern) grep(pattern, design)[1])
  suppressWarnings(gnm(
    formula, data = data, family = quasibinomial, weights = weight, start = start, verbose = FALSE,
    constrain = fixed, constrainTo = c(rep(1, length(first_loading)), 0), iterMax = 500
  ))
}

cells$known <- 0
cells$series <- interaction(cells$age, cells$population)
age <- "^Mult.*\\.age[0-9]+$"
year <- "^Mult.*\\.year[0-9]+$"
additive <- function(data) deviance(fit(qx ~ -1 + age + population + Mult(age, year), data, age, year))

acfm <- function() {
  groups <- split(cells, cells$population)
  total <- fit(qx ~ -1 + age + Mult(age, year), groups[[1]], age, year)
  own <- lapply(groups[-1], function(group) {
    group$known <- as.vector(total$predictors)
    fit(qx ~ -1 + offset(known) + age + Mult(age, year), group, age, year)
  })
  deviance(total) + sum(sapply(own, deviance))
}

jobs <- if (arguments[2] == "loo") {
  ends <- head(tail(sort(unique(cells$year)), -9), -1)
  list(loo = function() sum(sapply(ends, function(end) additive(cells[cells$year <= end, ]))))
} else {
  list(
    additive = function() additive(cells),
    multiplicative = function() {
      formula <- qx ~ -1 + age + Mult(age, year, population)
      deviance(fit(formula, cells, c(age, "^Mult.*\\.population"), year))
    },
    cfm = function() deviance(fit(qx ~ -1 + series + Mult(age, year), cells, age, year)),
    `joint-k` = function() deviance(fit(qx ~ -1 + series + Mult(series, year), cells, "^Mult.*\\.series", year)),
    acfm = acfm
  )
}

set.seed(1)
for (name in names(jobs)) {
  seconds <- system.time(result <- jobs[[name]]())[["elapsed"]]
  cat(name, seconds, format(result, nsmall = 2), "\n")
}
