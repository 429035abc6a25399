# Runs irace, which asks the study for the cost of each run: arguments are the parameter file,
# the file of the defaults, the number of runs and the seed.
suppressMessages(library(irace))
given <- commandArgs(TRUE)
input <- file("stdin", "r")
say <- function(...) writeLines(paste(c(...), collapse = " "))
runner <- function(experiment, scenario) {
  say("run", experiment$instance, unlist(experiment$configuration))
  list(cost = as.numeric(readLines(input, 1)))
}
scenario <- defaultScenario(list(
  targetRunner = runner, instances = as.character(0:999), sampleInstances = FALSE,
  configurationsFile = given[2], maxExperiments = as.integer(given[3]),
  seed = as.integer(given[4]) + 1, logFile = "", quiet = TRUE
))
elites <- irace(scenario, readParameters(given[1]))
say("best", 0, unlist(removeConfigurationsMetaData(elites)[1, ]))
