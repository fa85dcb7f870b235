# Rscript tmb.R JOB.json RESULT.json: compiles, evaluates or fits a TMB peer, as the job's tasks say.
suppressMessages(library(TMB))
paths <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::read_json(paths[1], simplifyVector = TRUE)
own <- unlist(job$index)  # from Koura's order of parameters to the peer's
in_koura_order <- function(values) values[order(own)]
now <- function() as.numeric(Sys.time())

objective <- function(...) {
  dyn.load(dynlib(job$name))
  MakeADFun(job$data, lapply(job$index, function(at) job$start[at]), DLL = job$name, silent = TRUE, ...)
}

tasks <- list()

tasks$precompile <- function() {
  precompile(all = FALSE, trace = FALSE)  # the special functions take minutes, and the peers use two
  list()
}

tasks$compile <- function() {
  began <- now()
  compile(paste0(job$name, ".cpp"), job$flags, safebounds = FALSE, framework = "TMBad")
  list(compile_seconds = now() - began)
}

tasks$evaluate <- function() {
  model <- objective()
  points <- job$points[, own]
  list(objective = apply(points, 1, model$fn), gradient = t(apply(points, 1, model$gr))[, order(own)])
}

# One forward and one reverse sweep, which give the objective too. TMBad replays only what depends on the
# parameters that have changed, so successive points differ in all of them.
tasks$time_gradient <- function() {
  model <- objective()
  points <- asplit(job$points[, own], 1)
  for (point in points) model$gr(point)
  cpu <- sum(proc.time()[1:2])
  began <- now()
  for (round in seq_len(job$rounds)) for (point in points) model$gr(point)
  calls <- job$rounds * length(points)
  list(seconds = (now() - began) / calls, cpu_seconds = (sum(proc.time()[1:2]) - cpu) / calls)
}

# Forward differences of the exact gradient, stepping away from the upper bound.
hessian <- function(model, par, step, upper) {
  step <- ifelse(par + step > upper, -step, step)
  here <- c(model$gr(par))
  found <- sapply(seq_along(par), function(i) (c(model$gr(replace(par, i, par[i] + step[i]))) - here) / step[i])
  (found + t(found)) / 2
}

tasks$fit <- function() {
  began <- now()
  model <- objective()
  lower <- ifelse(job$lower > -1e300, job$lower, -Inf)[own]
  upper <- ifelse(job$upper < 1e300, job$upper, Inf)[own]
  gradients <- 0
  gradient <- model$gr
  model$gr <- function(par) {
    gradients <<- gradients + 1
    gradient(par)
  }
  size <- function(par) pmin(pmax(abs(par), 1), upper - lower)
  curvature <- function(par) hessian(model, par, 1e-7 * size(par), upper)
  # nlminb, scaled by the curvature and rescaled if it stalls; then Newton steps.
  par <- model$par
  for (round in 1:10) {
    scale <- pmax(sqrt(abs(diag(curvature(par)))), 1 / size(par))
    found <- suppressWarnings(nlminb(
      par, model$fn, model$gr, scale = scale, lower = lower, upper = upper,
      control = list(iter.max = job$iterations, eval.max = 2 * job$iterations)
    ))
    par <- found$par
    if (found$convergence == 0) break
  }
  for (round in 1:4) {
    free <- par > lower & par < upper  # a Newton step may reach a bound that nlminb stopped short of
    measured <- curvature(par)
    unit <- pmax(pmin(abs(par), 1), 1 / sqrt(abs(diag(measured))))[free]
    for (step in 0:8) {
      slope <- c(model$gr(par))[free]
      largest <- max(abs(slope) * unit)
      if (step == 0) close <- largest < 1e-3
      if (largest < job$tolerance) break
      par[free] <- pmin(pmax(par[free] - solve(measured[free, free], slope, tol = 0), lower[free]), upper[free])
    }
    if (close && largest < job$tolerance) break  # the Hessian is then as good as one at the mode
  }
  # As in Koura, a parameter on a bound is held there.
  measured[!free, ] <- 0
  measured[, !free] <- 0
  diag(measured)[!free] <- 1e12 * min(diag(measured)[free])
  report <- sdreport(model, par, measured)
  list(
    seconds = now() - began,
    converged = largest < job$tolerance && report$pdHess,
    max_gradient = largest,
    gradient_evaluations = gradients,
    objective = model$fn(par),
    values = in_koura_order(unname(par)),
    se = in_koura_order(unname(sqrt(diag(report$cov.fixed)))),
    quantities = setNames(Map(function(value, se) list(value = value, se = se), report$value, report$sd),
                          names(report$value))
  )
}

# As TMB's users fit a model with random effects: nlminb on the marginal objective, then sdreport.
tasks$laplace <- function() {
  began <- now()
  cpu <- sum(proc.time()[1:2])
  model <- objective(random = job$random)
  found <- suppressWarnings(nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 2000)))
  report <- sdreport(model, found$par, getReportCovariance = FALSE)
  seconds <- now() - began
  values <- se <- model$env$last.par.best
  random <- model$env$random
  values[random] <- report$par.random
  values[-random] <- report$par.fixed
  se[random] <- sqrt(report$diag.cov.random)
  se[-random] <- sqrt(diag(report$cov.fixed))
  list(
    seconds = seconds,
    cpu = sum(proc.time()[1:2]) - cpu,
    converged = found$convergence == 0 && report$pdHess,
    objective = found$objective + length(random) * log(2 * pi) / 2,
    values = in_koura_order(unname(values)),
    se = in_koura_order(unname(se)),
    reported = split(unname(report$value), names(report$value)),
    reported_se = split(report$sd, names(report$value))
  )
}

result <- list()
for (task in job$tasks) result <- modifyList(result, tasks[[task]]())
jsonlite::write_json(result, paths[2], auto_unbox = TRUE, digits = NA)
