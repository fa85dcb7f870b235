# Fits the lobster model to a table of pot counts: Rscript glmmtmb.R JOB.json RESULT.json
suppressPackageStartupMessages(library(glmmTMB))
files <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(files[1])

began <- proc.time()
records <- read.csv(job$table, colClasses = c(period = "factor", month = "factor", area = "factor", vessel = "factor"))
# A sparse design and profiling are glmmTMB's own remedies for many fixed effects.
fit <- glmmTMB(
  as.formula(job$formula), records, family = nbinom2, sparseX = c(cond = TRUE),
  control = glmmTMBControl(profile = TRUE, rank_check = "skip")
)
se <- sqrt(diag(vcov(fit)$cond))
spent <- proc.time() - began

jsonlite::write_json(
  list(
    seconds = spent[["elapsed"]],
    processor_seconds = spent[["user.self"]] + spent[["sys.self"]],
    converged = fit$fit$convergence == 0 && fit$sdr$pdHess,
    log_likelihood = -fit$fit$objective,
    coefficients = unname(fixef(fit)$cond),
    se = unname(se),
    variances = unname(sapply(VarCorr(fit)$cond, as.numeric)),
    dispersion = sigma(fit)
  ),
  files[2], auto_unbox = TRUE, digits = NA
)
