# A table of 1 GB in the mapped format, beside an entry with `compress = FALSE`.

gigabyte_table <- function(rows = 8.1e6) {
  numbers <- stats::setNames(replicate(13, stats::runif(rows), simplify = FALSE), paste0("x", 1:13))
  list2DF(c(numbers, list(
    day = as.Date("2020-01-01") + sample.int(2000L, rows, replace = TRUE),
    group = factor(sample(letters, rows, replace = TRUE)),
    state = sample(state.name, rows, replace = TRUE)
  )))
}

sum_columns <- function(table) vapply(Filter(is.numeric, table), sum, 0)

time_first_get <- function(cache) {
  cache$exists("table")
  started <- now()
  cache$get("table")
  now() - started
}

# Each process reads every element, and then waits so that all are measured at one time.
shared_bytes <- function(cache, processes = 4L) {
  cluster <- parallel::makeCluster(processes, master = "127.0.0.1")
  on.exit(parallel::stopCluster(cluster))
  on_each <- function(work, ...) unlist(parallel::clusterCall(cluster, `environment<-`(work, globalenv()), ...))
  proportional_size <- function() {
    gc()
    lines <- if (file.exists("/proc/self/smaps_rollup")) readLines("/proc/self/smaps_rollup") else "Pss:"
    as.double(gsub("[^0-9]", "", lines[startsWith(lines, "Pss:")])) * 1024
  }
  before <- on_each(proportional_size)
  on_each(function(cache) {
    table <- assign("table", cache$get("table"), globalenv())
    lapply(table, function(column) if (is.double(column)) max(column) else length(unique(column)))
  }, cache)
  sum(on_each(proportional_size) - before)
}

section("A table of 1 GB", c("mapped", "`compress = FALSE`", "ratio"))
local({
  table <- gigabyte_table()
  caches <- list(
    cachers::cache_disk(max_size = Inf, format = "mapped"), cachers::cache_disk(max_size = Inf, compress = FALSE)
  )
  on.exit(for (cache in caches) cache$destroy())
  each <- function(work, ...) take_turns(lapply(caches, function(cache) function() work(cache)), ...)
  sets <- each(function(cache) cache$set("table", table), rounds = 5, collect = TRUE)
  report_speed("set (times as fast)", sets, 1)

  firsts <- replicate(5, vapply(caches, function(cache) in_new_process(time_first_get, cache), 0))
  report_speed("a process's first get (times as fast)", apply(firsts, 1L, stats::median), 5)
  # The mean of many, so that the collections which end the mappings are in it.
  mapped <- system.time(for (i in 1:1000) caches[[1L]]$get("table"))[["elapsed"]] / 1000
  plain <- take_turns(list(function() caches[[2L]]$get("table")), rounds = 5, collect = TRUE)
  report_speed("a later get (times as fast)", c(mapped, plain), 200)

  caches[[1L]]$set("no-factor", table[names(table) != "group"])
  caches[[1L]]$get("no-factor")
  mapped <- system.time(for (i in 1:1000) caches[[1L]]$get("no-factor"))[["elapsed"]] / 1000
  report("the same without the factor, which each get copies", format_time(mapped), "", NA)
  caches[[1L]]$remove("no-factor")

  sums <- list(function() sum_columns(caches[[1L]]$get("table")), function() sum_columns(table))
  sums <- take_turns(sums, rounds = 11, collect = TRUE)
  report_cost("a new get and the sum of each column; the sums alone (times the cost)", sums, 1.3)

  rm(table)
  gc()
  bytes <- vapply(caches, shared_bytes, 0)
  shown <- format_mb(bytes)
  report("memory of four readers (GB)", shown[[1L]], shown[[2L]], bytes[[1L]] / 1e9, at_most = 1.2)
})
