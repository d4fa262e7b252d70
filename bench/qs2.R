# Large values on disk, beside qs2. Both have two threads.

source("bench/values.R")

random_words <- function(count) {
  sprintf("%s-%08x", sample(c("order", "user", "item"), count, replace = TRUE), sample.int(.Machine$integer.max, count))
}

events <- function(count) {
  data.frame(
    time = .POSIXct(1.7e9 + cumsum(stats::rexp(count))), id = sample.int(1e6, count, replace = TRUE),
    price = round(stats::rlnorm(count, 3), 2), city = sample(state.name, count, replace = TRUE)
  )
}

against_qs2 <- list(
  "1,000,000 rows of diamonds" = list(make = function() sampled_diamonds(1e6), aim = 1.3),
  "5,000,000 doubles" = list(make = function() stats::rnorm(5e6), aim = 1.3),
  "a linear model on 100,000 rows" = list(aim = 1.3, make = function() {
    stats::lm(stats::as.formula("price ~ .", globalenv()), sampled_diamonds(1e5))
  }),
  "500,000 distinct strings" = list(make = function() random_words(5e5), aim = 1),
  "a list of 50,000 small records" = list(make = function() nested_records(50000), aim = 1),
  "2,000,000 events" = list(make = function() events(2e6), aim = 1.3)
)

qs2_format <- function(save, read, value) {
  file <- tempfile()
  list(
    set = function() suppressWarnings(suppressMessages(save(value, file, nthreads = 2))),
    get = function() read(file, nthreads = 2), file = file
  )
}

# For each call, qs2 has the faster of its formats that keep the value whole.
measure_beside_qs2 <- function(value) {
  cache <- cachers::cache_disk()
  on.exit(cache$destroy())
  ours <- list(
    set = function() cache$set("value", value), get = function() cache$get("value"),
    file = file.path(cache$info()$dir, "value.rds")
  )
  formats <- list(ours, qs2_format(qs2::qs_save, qs2::qs_read, value), qs2_format(qs2::qd_save, qs2::qd_read, value))
  formats <- Filter(x = formats, function(format) {
    format$set()
    identical(format$get(), value)
  })
  stopifnot(identical(formats[[1L]], ours), identical(readRDS(ours$file), value))
  best <- function(figures) c(figures[[1L]], min(figures[-1L]))
  time <- function(call) best(take_turns(lapply(formats, `[[`, call), rounds = 9, collect = TRUE))
  list(set = time("set"), get = time("get"), bytes = best(file.size(vapply(formats, `[[`, "", "file"))))
}

if (requireNamespace("qs2", quietly = TRUE)) {
  section(paste("Large values beside qs2", utils::packageVersion("qs2")), c("cachers", "qs2", "times as fast"))
  for (name in names(against_qs2)) {
    measured <- measure_beside_qs2(against_qs2[[name]]$make())
    aim <- against_qs2[[name]]$aim
    for (call in c("set", "get")) report_speed(paste0(call, " beside qs2, ", name), measured[[call]], aim)
    bytes <- measured$bytes
    report("its file (times as large)", format_mb(bytes[[1L]]), format_mb(bytes[[2L]]), bytes[[1L]] / bytes[[2L]])
  }
}
