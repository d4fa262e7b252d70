# What the fixtures of every format version hold.

fixture_values <- function() {
  list(number = pi, text = "caf\u00e9", nothing = NULL, table = datasets::iris, blocks = integer(140000L))
}

# Every kind of vector that the mapped format takes out.
fixture_vectors <- function() {
  lapply(list(c(TRUE, NA), 1:3, c(pi, NA), 1i, as.raw(1:5), c("caf\u00e9", NA), factor(c("a", "b"))), rep_len, 4100L)
}

# A hundred years.
fixture_ttl <- 100 * 365 * 86400

# Saved disk and Redis caches point into /tmp/<this>. Tests swap it for a new name of the same length.
fixture_placeholder <- "cachers-fixture-0000000000"

# The same for a saved S3 cache, whose port tests replace.
fixture_endpoint <- "http://127.0.0.1:00001"

# A cached function whose entry has every kind of need that version 3 stores. It reads `data/a.csv`.
fixture_function <- function(cache) {
  scope <- list2env(list(cache = cache), parent = globalenv())
  eval(envir = scope, quote({
    inner <- cachers::cached(function(name) 1, ttl = 100 * 365 * 86400, depends = ~ getOption(name))
    f <- function() {
      lines <- readLines(list.files(file.path(getwd(), "data"), "csv$", full.names = TRUE))
      bit64::as.integer64(as.double(lines) + inner("cachers.fixture") + file.exists("none"))
    }
    cachers::cached(f, cache, pack = list, unpack = function(packed) packed[[1L]])
  }))
}

# One with the needs that version 4 adds, but for the date and the Shiny session. It also runs `script.R`.
tracked_function <- function(cache) {
  scope <- list2env(list(cache = cache, rate = 3, last = NULL), parent = globalenv())
  eval(envir = scope, quote({
    inner <- cachers::cached(function(customer) nchar(customer), cache, tags = ~customer)
    report <- function() {
      cat("reading\n")
      last <<- "report"
      amount <- read.csv("data/a.csv", header = FALSE)$V1 + inner("acme") + source("script.R", local = TRUE)$value
      list(table = data.frame(amount, draw = sample(100, 1)), model = y ~ x, zone = Sys.getenv(toupper("fixture_zone")))
    }
    cachers::cached(report, cache, ttl = 100 * 365 * 86400, tags = "reports")
  }))
}

call_tracked <- function(g, seed = 1) {
  output <- utils::capture.output(value <- withr::with_seed(seed, g()))
  list(value$table, deparse(value$model), value$zone, output)
}
