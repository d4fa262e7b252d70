# The part of the stress run for cache_dbi(): crowds, killed holders and a restart. `stress.R` sources it.

for (helper in c("servers", "dbi")) source(sprintf("tests/testthat/helper-%s.R", helper))
Sys.setenv(NOT_CRAN = "true")

# In a process of its own, since forks and the servers' processes cannot have one parent.
in_crowd <- function(cache, steps) {
  Reduce(`+`, in_forks(8L, function(number) crowd_member(cache, steps)))
}

# Each holder kills itself while it computes. Of those who then want the key, one must compute it.
kill_holders <- function(cache, kills) {
  computations <- vapply(seq_len(kills), function(kill) {
    key <- paste0("held", kill)
    holder <- parallel::mcparallel(cache$get_or_set(key, tools::pskill(Sys.getpid(), tools::SIGKILL), timeout = 0.5))
    suppressWarnings(parallel::mccollect(holder))
    length(unique(in_forks(4L, function(number) cache$get_or_set(key, c(Sys.sleep(0.05), number)))))
  }, 0L)
  c(kills = kills, wrong = sum(computations != 1L))
}

# Writes and reads until told to stop, and then needs a hit within 3 seconds.
ride_out_restart <- function(cache, is_back) {
  Reduce(`+`, in_forks(4L, function(number) {
    counts <- c(hits = 0, wrong = 0, late = 0)
    key <- paste0("rider", number)
    step <- function(version) {
      suppressWarnings(cache$set(key, whole_value(key, version)))
      value <- suppressWarnings(cache$get(key))
      if (!is.key_missing(value)) counts <<- counts + c(1, !is_whole(value, key), 0)
      !is.key_missing(value)
    }
    while (!file.exists(is_back)) step(sample.int(49L, 1L))
    counts + c(0, 0, inherits(try(wait_until(step(1L), 3), silent = TRUE), "try-error"))
  }))
}

restart_under <- function(cache, database) {
  is_back <- tempfile()
  riders <- local_process(ride_out_restart, cache, is_back)
  for (restart in 1:3) {
    Sys.sleep(3)
    database$halt()
    stopifnot(database$launch())
  }
  file.create(is_back)
  result_of(riders)
}

# Gives the counts of each run, by its title.
stress_database <- function(kind) {
  database <- local_server(start_database(kind))
  make <- function(...) cache_dbi(database$connector(), new_table(), ...)
  crowded <- make(max_n = 25, on_error = "stop")
  counts <- list(
    "8 processes" = c(operations = 8000, in_process(in_crowd, crowded, 1000L), over_limit = crowded$size() > 27L),
    "Killed holders" = in_process(kill_holders, make(on_error = "stop"), 20L)
  )
  if (kind != "sqlite") counts[["Three restarts"]] <- restart_under(make(), database)
  counts
}

options(cachers_tests.helpers = normalizePath(Sys.glob("tests/testthat/helper-*.R")))
