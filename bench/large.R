# Large values on disk, beside cachem and beside R's own functions.

library(rlang, include.only = ".data")
source("bench/values.R")

# Real prose and code: R's own documents and the source of its base packages.
lines_of_text <- function() {
  documents <- list.files(R.home("doc"), "^(NEWS|FAQ|COPYING)[.0-9]*$", full.names = TRUE)
  code <- lapply(c("base", "stats", "utils", "tools", "methods"), function(name) eapply(asNamespace(name), deparse))
  unlist(c(lapply(documents, readLines), code), use.names = FALSE)
}

# A shaded relief with sensor noise, as three bytes for each of 4 million pixels.
raw_image <- function(side = 2000) {
  relief <- outer(seq_len(side), seq_len(side), function(x, y) 110 + 60 * sin(x / 170) * cos(y / 130) + y / 40)
  channel <- function(gain) as.raw(pmin(255, pmax(0, round(relief * gain + stats::rnorm(side^2, sd = 2)))))
  array(rbind(channel(1), channel(0.9), channel(0.7)), c(3, side, side))
}

scatter_plot <- function() {
  ggplot2::ggplot(as.data.frame(ggplot2::diamonds), ggplot2::aes(.data$carat, .data$price)) + ggplot2::geom_point()
}

large_values <- list(
  "1,000,000 rows of diamonds" = list(make = function() sampled_diamonds(1e6), set = 10, get = 2),
  "`rnorm(5e6)`" = list(make = function() stats::rnorm(5e6), set = 15, get = 4),
  "fitted model" = list(make = function() {
    stats::lm(stats::as.formula("price ~ .", globalenv()), as.data.frame(ggplot2::diamonds))
  }),
  "text" = list(make = lines_of_text),
  "nested list" = list(make = function() nested_records(50000)),
  "plot" = list(make = scatter_plot),
  "raw image" = list(make = raw_image)
)

measure_large <- function(value) {
  caches <- list(cachers = cachers::cache_disk(), cachem = cachem::cache_disk())
  on.exit(for (cache in caches) cache$destroy())
  set <- take_turns(lapply(caches, function(x) function() x$set("value", value)), rounds = 3, collect = TRUE)
  get <- take_turns(lapply(caches, function(x) function() x$get("value")), rounds = 7, collect = TRUE)
  files <- vapply(caches, function(x) file.path(x$info()$dir, "value.rds"), "")
  stopifnot(identical(cachers::cache_key(readRDS(files[[1L]])), cachers::cache_key(readRDS(files[[2L]]))))
  list(set = set, get = get, bytes = file.size(files))
}

section("Large values on disk")
large_bytes <- list()
for (name in names(large_values)) {
  case <- utils::modifyList(list(set = 4, get = 1), large_values[[name]])
  measured <- measure_large(case$make())
  report_speed(paste("set,", name), measured$set, case$set)
  report_speed(paste("get,", name), measured$get, case$get)
  large_bytes[[name]] <- measured$bytes
}

section("File sizes", c("cachers", "cachem", "times as large"))
for (name in names(large_bytes)) {
  bytes <- large_bytes[[name]]
  report(name, format_mb(bytes[[1L]]), format_mb(bytes[[2L]]), bytes[[1L]] / bytes[[2L]], at_most = 1.3)
}

local({
  table <- sampled_diamonds(1e6)
  plain <- cachers::cache_disk(compress = FALSE)
  packed <- cachers::cache_disk()
  file <- tempfile()
  time <- function(...) take_turns(list(...), rounds = 5, collect = TRUE)
  on_threads <- function(threads, work) function() withr::with_options(list(cachers.threads = threads), work())
  set <- function() packed$set("value", table)
  get <- function() packed$get("value")

  section("1,000,000 rows of diamonds, in other ways", c("first", "second", "times as fast"))
  report_speed("set with `compress = FALSE`; `saveRDS(compress = FALSE)`", time(
    function() plain$set("value", table), function() saveRDS(table, file, compress = FALSE)
  ))
  report_speed("get of that; `readRDS()` of that", time(function() plain$get("value"), function() readRDS(file)))
  report_speed("set on two threads; on one", time(on_threads(2, set), on_threads(1, set)))
  report_speed("get on two threads; on one", time(on_threads(2, get), on_threads(1, get)))
  bytes <- serialize(table, NULL, xdr = FALSE)
  report_speed("set; its floor, `serialize()` alone", time(set, function() serialize(table, NULL, xdr = FALSE)))
  report_speed("get; its floor, `unserialize()` alone", time(get, function() unserialize(bytes)))
})
