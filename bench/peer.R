# Times one R expression: Rscript peer.R folder rows expression column...
# Prints the median seconds and the error against the truth, or "skipped".
options(warn = -1)
given <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(given[2])
load_column <- function(name) readBin(file.path(given[1], name), "double", rows)
d <- as.data.frame(sapply(given[-(1:3)], load_column, simplify = FALSE))
steps <- parse(text = given[3])
is_ready <- tryCatch({
  suppressMessages(eval(steps[-length(steps)]))
  TRUE
}, error = function(e) FALSE)
if (!is_ready) {
  cat("skipped\n")
  quit()
}

times <- c()
while (length(times) == 0 || (sum(times) < 4 && length(times) < 25)) {
  invisible(gc())
  start <- Sys.time()
  fit <- eval(steps[[length(steps)]])
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
if (is.list(fit)) fit <- approx(fit$x, fit$y, d$x, rule = 2)$y
error <- NaN
if (file.exists(file.path(given[1], "truth"))) error <- sqrt(mean((fit - load_column("truth"))^2))
cat(median(times), error, "\n")
