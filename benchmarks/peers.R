# Times one installed R package on a CSV file. Arguments: job, input, output, package.
# Prints the elapsed seconds and those spent on garbage collection, and writes the estimates.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
table <- read.csv(arguments[2])
parts <- function(rows) as.matrix(rows[, grep("^y", names(rows))])

dirichlet <- function(rows, formula) {
  rows$Y <- DirichletReg::DR_data(parts(rows))
  eval(bquote(DirichletReg::DirichReg(.(formula), rows, model = "alternative")))
}

run <- switch(job,
  bootstrap = function() {
    fits <- lapply(split(table, table$draw), function(rows) {
      tryCatch(dirichlet(rows, Y ~ x1 + x2 | x1 + x2)$coefficients, error = function(e) rep(NA, 9))
    })
    do.call(rbind, fits)
  },
  dirichlet = function() dirichlet(table, Y ~ x1 + x2 + x3 + x4 + x5 | x1)$coefficients,
  wedderburn = function() {
    Y <- parts(table)
    fit <- compos::colm(Y ~ x1 + x2 + x3 + x4 + x5, data = table)
    vcov(fit)
    as.vector(coef(fit)[, -1])
  },
  beta = function() coef(betareg::betareg(y1 ~ x1 + x2 + x3 + x4 + x5 | x1, data = table))
)

suppressMessages(library(arguments[4], character.only = TRUE))
invisible(gc.time(TRUE))
collected <- gc.time()[3]
elapsed <- system.time(estimates <- run(), gcFirst = FALSE)[["elapsed"]]
cat(elapsed, gc.time()[3] - collected, as.character(packageVersion(arguments[4])), "\n")
write.table(estimates, arguments[3], row.names = FALSE, col.names = FALSE, na = "nan")
