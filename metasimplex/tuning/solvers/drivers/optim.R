# Runs R's Nelder-Mead for the tuner. docs/solvers.md describes the lines.
input <- file("stdin", "r")
say <- function(...) cat(paste(c(..., "\n"), collapse = " "))  # R flushes each part of a cat
fun <- function(x) {
  say("eval", sprintf("%.17g", x))
  if ((reply <- readLines(input, 1)) == "stop") invokeRestart("stop")
  as.numeric(reply)
}
while (length(line <- readLines(input, 1))) {
  pairs <- do.call(rbind, strsplit(strsplit(line, " ")[[1]], "="))
  job <- lapply(setNames(strsplit(pairs[, 2], ","), pairs[, 1]), type.convert, as.is = TRUE)
  control <- c(job[c("alpha", "beta", "gamma")], maxit = job$max_evals, warn.1d.NelderMead = FALSE)
  if (!is.null(job$own_stop)) control$reltol <- 0
  withRestarts(optim(job$x0, fun, control = control), stop = function() NULL)
  say("done")
}
