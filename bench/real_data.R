# Times one model with its printed summary: Rscript real_data.R folder call factor...
# Reads train.csv and test.csv in the folder, and writes the predicted means to "predicted" there.
# Prints the median seconds and the degrees of freedom, or "skipped".
options(warn = -1)
given <- commandArgs(trailingOnly = TRUE)
model <- str2lang(given[2])
is_mixed <- identical(model[[1]], quote(lmer))
if (!suppressMessages(require(if (is_mixed) "lme4" else "mgcv", character.only = TRUE))) {
  cat("skipped\n")
  quit()
}
train <- read.csv(file.path(given[1], "train.csv"))
test <- read.csv(file.path(given[1], "test.csv"))
for (name in given[-(1:2)]) {
  train[[name]] <- factor(train[[name]])
  test[[name]] <- factor(test[[name]], levels(train[[name]]))
}

fit_and_summarize <- function() {
  fit <- eval(model, globalenv())
  capture.output(print(summary(fit)))
  fit
}

# The trace of the hat matrix, from the penalized normal equations of the scaled random effects.
mixed_df <- function(fit) {
  design <- cbind(Matrix::t(getME(fit, "A")), getME(fit, "X"))
  is_random <- seq_len(ncol(design)) <= getME(fit, "q")
  normal <- as.matrix(Matrix::crossprod(design)) + diag(as.numeric(is_random))
  ncol(design) - sum(diag(chol2inv(chol(normal)))[is_random])
}

fit <- fit_and_summarize() # The warm-up.
times <- c()
while (length(times) == 0 || (sum(times) < 4 && length(times) < 25)) {
  invisible(gc())
  start <- Sys.time()
  fit <- fit_and_summarize()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(as.numeric(predict(fit, test, type = "response")), file.path(given[1], "predicted"))
cat(median(times), if (is_mixed) mixed_df(fit) else sum(fit$edf), "\n")
