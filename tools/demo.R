# Runs Shiny reactives and a memoised model on each kind of cache, cold and then warm.
# Then it edits a helper of a cached function, and a file that another one reads.

library(cachers)

fit_prices <- function(cut) {
  stones <- ggplot2::diamonds[ggplot2::diamonds$cut == cut, ]
  fit <- stats::glm(price ~ splines::ns(carat, 6) * color + clarity, stats::Gamma("log"), stones)
  list(coefficients = stats::coef(fit), fitted = unname(stats::fitted(fit)))
}

server <- function(input, output, session) {
  fit <- shiny::bindCache(shiny::reactive(fit_prices(input$cut)), input$cut, cache = session$userData$cache)
  output$price <- shiny::renderText(stats::median(fit()$fitted))
}

# Each gives its result for one visitor, or for one caller.
workloads <- list(
  "Shiny bindCache()" = function(cache) {
    visitor <- shiny::MockShinySession$new()
    visitor$userData$cache <- cache
    shiny::testServer(server, session = visitor, visitor$setInputs(cut = "Premium"))
    visitor$getOutput("price")
  },
  "memoised glm()" = function(cache) memoise::memoise(fit_prices, cache = cache)("Ideal")
)

timed <- function(workload, cache) {
  hits <- cache$stats()$hits
  started <- Sys.time()
  value <- workload(cache)
  list(value = value, ms = 1000 * as.double(Sys.time() - started, units = "secs"), hits = cache$stats()$hits - hits)
}

show_row <- function(kind, work, cold, warm) {
  stopifnot(identical(cold$value, warm$value), cold$hits == 0, warm$hits == 1)
  cat(sprintf("%-22s %-19s %9.1f %9.1f %5d\n", kind, work, cold$ms, warm$ms, warm$hits))
}

# Loading packages and compiling code is not what a cache saves, so it is done first.
warm_up <- function() {
  suppressPackageStartupMessages(library(shiny))
  for (workload in workloads) workload(cachers::cache_mem())
}

warm_up()
dir <- tempfile("demo")
caches <- list(memory = cache_mem(), disk = cache_disk(dir), layered = cache_layered(cache_mem(), cache_disk()))
cat(sprintf("\n%-22s %-19s %9s %9s %5s\n", "cache", "work on diamonds", "cold, ms", "warm, ms", "hits"))
cold <- list()
for (kind in names(caches)) {
  cold[[kind]] <- lapply(workloads, timed, caches[[kind]])
  for (work in names(workloads)) show_row(kind, work, cold[[kind]][[work]], timed(workloads[[work]], caches[[kind]]))
}

elsewhere <- callr::r(function(definitions, dir) {
  script <- list2env(definitions, globalenv())
  script$warm_up()
  lapply(script$workloads, script$timed, cachers::cache_disk(dir))
}, list(mget(c("fit_prices", "server", "workloads", "timed", "warm_up")), dir))
for (work in names(workloads)) show_row("disk, second process", work, cold$disk[[work]], elsewhere[[work]])

cat("\n")
print(caches$disk)

typical <- function(prices) mean(prices)
typical_price <- cached(function(cut) typical(fit_prices(cut)$fitted), caches$disk)
show_call <- function(when) {
  milliseconds <- 1000 * system.time(price <- typical_price("Good"))[["elapsed"]]
  cat(sprintf("%-42s %9.0f ms  $%.0f\n", when, milliseconds, price))
  invisible(price)
}

cat("\ncached(), with the helper `typical <- function(prices) mean(prices)`\n")
before <- c(show_call("first call"), show_call("second call"))
typical <- function(prices) stats::median(prices)
cat("\nThe helper now takes the median.\n")
cache_of(typical_price)$explain("Good")
cat("\n")
stopifnot(before[[1L]] == before[[2L]], show_call("call after the edit") != before[[1L]])

folder <- tempfile("sales")
dir.create(folder)
write_sales <- function(month, amount) utils::write.csv(data.frame(amount), file.path(folder, paste0(month, ".csv")))
write_sales("may", 100)
write_sales("june", 200)
total_sales <- cached(function() {
  sum(vapply(list.files(folder, full.names = TRUE), function(path) utils::read.csv(path)$amount, 0))
}, caches$disk)
show_total <- function(when) {
  total <- total_sales()
  cat(sprintf("%-42s total %.0f, %.0f hit so far\n", when, total, cache_of(total_sales)$stats()$hits))
  invisible(total)
}

cat("\ncached(), with a function that reads the files in a folder\n")
before <- c(show_total("first call"), show_total("second call"))
write_sales("june", 250)
cat("\njune.csv has been edited.\n")
cache_of(total_sales)$explain()
cat("\n")
stopifnot(before == 300, show_total("call after the edit") == 350)
