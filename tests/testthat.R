library(testthat)
library(cachers)

test_check("cachers")
