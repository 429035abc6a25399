input <- file("stdin", "r")
fun <- function(x) {
  writeLines(paste(c("eval", sprintf("%.17g", x)), collapse = " "))
  reply <- readLines(input, 1)
  if (reply == "stop") invokeRestart("stop")
  as.numeric(reply)
}
while (length(line <- readLines(input, 1))) {
  pairs <- do.call(rbind, strsplit(strsplit(line, " ")[[1]], "="))
  job <- lapply(setNames(strsplit(pairs[, 2], ","), pairs[, 1]), as.numeric)
  control <- list(lmm = job$lmm, ndeps = rep(job$ndeps, length(job$x0)), maxit = job$max_evals)
  withRestarts(optim(job$x0, fun, method = "L-BFGS-B", control = control), stop = function() NULL)
  writeLines("done")
}
