# Small values, beside cachem.

time_gets <- function(name, count, is_hit) {
  keys <- hash_keys(100)
  asked <- sample(if (is_hit) keys else hash_keys(100), count, replace = TRUE)
  against_cachem(name, function(constructor) {
    x <- filled(constructor(), keys)
    function() for (key in asked) x$get(key)
  }, rounds = 61, per = count)
}

time_replacing_sets <- function(name, count) {
  keys <- hash_keys(100)
  asked <- sample(keys, count, replace = TRUE)
  value <- small_value()
  against_cachem(name, function(constructor) {
    x <- filled(constructor(), keys)
    function() for (key in asked) x$set(key, value)
  }, rounds = 61, per = count)
}

time_evicting_sets <- function(name, entries, count, rounds) {
  value <- small_value()
  against_cachem(name, function(constructor) {
    x <- if (name == "cache_mem") {
      filled(constructor(max_n = entries), hash_keys(entries))
    } else {
      # Each fills its directory itself, but without pruning, which would take cachem minutes.
      constructor(filled(constructor(prune_rate = 1e9), hash_keys(entries))$info()$dir, max_n = entries)
    }
    new_keys <- key_supply(count, rounds + 1)
    function() for (key in new_keys()) x$set(key, value)
  }, rounds = rounds, per = count)
}

time_making <- function(name, count) {
  against_cachem(name, function(constructor) {
    function() for (i in seq_len(count)) constructor()
  }, rounds = 41, per = count)
}

section("Small values")
report_speed("memory hit", time_gets("cache_mem", 4000, TRUE), 5)
report_speed("memory miss", time_gets("cache_mem", 4000, FALSE), 5)
report_speed("memory set", time_replacing_sets("cache_mem", 3000), 7)
report_speed("memory set that evicts, 10,000 entries", time_evicting_sets("cache_mem", 10000, 1000, 7), 200)
report_speed("disk hit", time_gets("cache_disk", 300, TRUE), 4)
report_speed("disk miss", time_gets("cache_disk", 300, FALSE), 10)
report_speed("disk set that replaces", time_replacing_sets("cache_disk", 60), 1)
report_speed("disk set that evicts, 100 entries", time_evicting_sets("cache_disk", 100, 400, 21), 3.5)
report_speed("disk set that evicts, 10,000 entries", time_evicting_sets("cache_disk", 10000, 200, 11), 50)
report_speed("making a memory cache", time_making("cache_mem", 200), 1)
report_speed("making a disk cache", time_making("cache_disk", 50), 1)

# strace counts those of two runs that differ only in their number of sets.
system_calls <- function(sets) {
  code <- deparse1(collapse = "\n", bquote({
    x <- cachers::cache_disk(tempfile(), max_n = 100)
    value <- list(runif(10), TRUE)
    for (key in sprintf("%032x", seq_len(.(sets)))) x$set(key, value)
  }))
  script <- tempfile()
  writeLines(code, script)
  log <- tempfile()
  system2("strace", c("-f", "-o", log, file.path(R.home("bin"), "Rscript"), script))
  length(readLines(log))
}

if (nzchar(Sys.which("strace"))) {
  report(
    "system calls of a disk set that evicts", "", "", (system_calls(4000) - system_calls(1000)) / 3000, at_most = 15
  )
}
