# Writes expected.json, glmmTMB's figures for the tests. In this folder: Rscript expected.R PATH/TO/pcod.csv
suppressPackageStartupMessages({library(glmmTMB); library(mgcv)})

pots <- read.csv("pots.csv", comment.char = "#", colClasses = c(month = "factor", area = "factor"))
cod <- read.csv(commandArgs(trailingOnly = TRUE)[1])
cod$band <- floor(cod$Y / 20)

# This glmmTMB has no s(). Later ones fit mgcv's basis as a slope and a random term, and so does this.
with_smooth <- function(records, x) {
  basis <- smoothCon(s(x), data.frame(x = x), absorb.cons = TRUE)[[1]]
  wiggles <- smooth2random(basis, "", type = 2)$rand$Xr
  records$wiggles <- matrix(wiggles / sqrt(mean(rowSums(wiggles^2))), nrow(records))
  cbind(records, slope = x - mean(x), all = factor(1))
}

figures <- function(formula, records, family, theta = NULL) {
  fit <- glmmTMB(formula, records, family = family, map = if (length(theta)) list(theta = factor(theta)))
  # nlminb stops up to 6e-5 from the maximum, so Newton steps on glmmTMB's objective finish the search.
  best <- fit$fit$par
  for (step in 1:2) best <- best - drop(sdreport_of(fit, best)$cov.fixed %*% drop(fit$obj$gr(best)))
  report <- sdreport_of(fit, best, getJointPrecision = "b" %in% names(fit$obj$env$par))
  of <- function(name) unname(best[names(best) == name])
  found <- list(
    log_likelihood = -as.numeric(fit$obj$fn(best)),
    coefficients = of("beta"),
    se = unname(sqrt(diag(report$cov.fixed))[names(best) == "beta"]),
    variances = I(exp(2 * of("theta"))),
    variances_se = I(2 * exp(2 * of("theta")) * unname(sqrt(diag(report$cov.fixed))[names(best) == "theta"])),
    log_dispersion = I(of("betad")),
    power = I(1 + plogis(of("psi"))),
    moved_by_newton = max(abs(best - fit$fit$par))
  )
  structure(found, report = report, fit = fit)
}
sdreport_of <- function(fit, values, ...) TMB::sdreport(fit$obj, values, ...)

# The index from the joint covariance of the lobster model. The empty cell has an effect of its own.
area_index <- function(found, weights) {
  report <- attr(found, "report")
  covariance <- solve(as.matrix(report$jointPrecision))
  kept <- rownames(covariance) %in% c("beta", "b")
  covariance <- rbind(cbind(covariance[kept, kept], 0), c(rep(0, sum(kept)), found$variances[3]))
  values <- c(found$coefficients, report$par.random, 0)
  effects <- ranef(attr(found, "fit"))$cond
  grid <- expand.grid(period = sort(unique(pots$period)), area = levels(pots$area), pots = 1)
  summer <- as.integer(rownames(effects$month)) %in% c(1:3, 10:12)
  cells <- outer(paste(grid$period, grid$area, sep = ":"), rownames(effects$`period:area`), "==")
  rows <- cbind(
    model.matrix(~ log(pots) + period + area, grid), outer(grepl("SS", grid$period), summer, "==") / 6,
    matrix(0, nrow(grid), nrow(effects$vessel)), cells, rowSums(cells) == 0
  )
  logs <- function(values) {
    eta <- matrix(rows %*% values, ncol = length(weights))
    c(scale(cbind(log(exp(eta) %*% weights), eta), scale = FALSE))
  }
  slopes <- numDeriv::jacobian(logs, values)
  list(weights = weights, value = exp(logs(values)), log_sd = sqrt(rowSums(slopes %*% covariance * slopes)))
}

caught <- pots[pots$weight > 0, ]
lobster <- figures(Nlegal ~ log(pots) + period + (1 | month) + (1 | vessel) + area + (1 | period:area), pots, nbinom2)
expected <- list(
  source = paste("glmmTMB", packageVersion("glmmTMB"), "and mgcv", packageVersion("mgcv"), "by expected.R"),
  lobster = lobster,
  lobster_index = area_index(lobster, c(5, 3, 2)),
  fixed = figures(Nlegal ~ period + I((depth / 100)^2) + I(depth^(1 / 2)) + offset(log(pots)), pots, nbinom2),
  poisson = figures(Nlegal ~ period + offset(log(pots)) + (1 | vessel), pots, poisson),
  smooth = figures(
    Nlegal ~ period + slope + diag(0 + wiggles | all) + (1 | vessel) + offset(log(pots)),
    with_smooth(pots, pots$depth), nbinom2, c(rep(1, 8), 2)
  ),
  tweedie = figures(weight ~ period + offset(log(pots)) + (1 | vessel), pots, tweedie),
  gamma = figures(weight ~ period + offset(log(pots)) + (1 | vessel), caught, Gamma("log")),
  binomial = figures(weight > 0 ~ period + (1 | depth), pots, binomial),
  cod = figures(density ~ factor(year) + depth_scaled + I(depth_scaled^2), cod, tweedie),
  cod_mixed = figures(density ~ factor(year) + depth_scaled + I(depth_scaled^2) + (1 | band), cod, tweedie),
  cod_smooth = figures(
    density ~ factor(year) + slope + diag(0 + wiggles | all), with_smooth(cod, log(cod$depth)), tweedie, rep(1, 8)
  )
)
writeLines(jsonlite::toJSON(lapply(expected, c), auto_unbox = TRUE, digits = I(10), pretty = TRUE), "expected.json")
