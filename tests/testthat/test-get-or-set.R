# Coordination between real processes.

skip_on_cran()

# Starts a process that holds `key` until the file `finish` exists, and then gives "theirs".
local_holder <- function(cache, key, finish = tempfile(), forks = FALSE, timeout = 60, frame = parent.frame()) {
  started <- tempfile()
  holder <- local_process(function(cache, key, started, finish, forks, timeout) {
    cache$get_or_set(key, timeout = timeout, {
      if (forks) {
        # One child ends and one lives on. Neither may end the claim or prolong it.
        in_forks(1L, function(number) list(cache$set("from-fork", 1), gc()))
        parallel::mcparallel(Sys.sleep(60), detached = TRUE)
      }
      file.create(started)
      wait_until(file.exists(finish))
      "theirs"
    })
  }, cache, key, started, finish, forks, timeout, frame = frame)
  wait_until(file.exists(started))
  holder
}

computes_once <- function(make) {
  log <- withr::local_tempfile()
  results <- in_process(function(cache, log) {
    load_driver(cache)
    in_parallel(crowd_size(), function(number) {
      vapply(c("a", "b", "c"), function(key) {
        cache$get_or_set(key, {
          cat(paste0(key, "\n"), file = log, append = TRUE)
          Sys.sleep(0.1)
          number
        })
      }, 0L)
    })
  }, make(), log)
  expect_identical(readLines(log), c("a", "b", "c"))
  expect_length(unique(results), 1L)
}
test_kinds("a crowd of callers computes once", computes_once, shared_kinds)
test_without_forks("a crowd of callers computes once", computes_once, cache_disk)

test_kinds("exactly one caller wins take and set_if_absent", function(make) {
  cache <- make()
  # Where a call takes milliseconds, the callers meet at nearly every key, so fewer keys give as many races.
  count <- if (inherits(cache, c("cache_dbi", "cache_s3"))) 30L else 150L
  keys <- paste0("k", seq_len(count))
  wins <- in_process(function(cache, keys) {
    load_driver(cache)
    size <- crowd_size()
    stored <- in_parallel(size, function(number) Filter(function(key) cache$set_if_absent(key, number), keys))
    taken <- in_parallel(size, function(number) unlist(sapply(keys, cache$take, missing = NULL, simplify = FALSE)))
    list(stored = stats::setNames(rep(seq_len(size), lengths(stored)), unlist(stored)), taken = unlist(taken))
  }, cache, keys)
  expect_identical(lengths(wins), c(stored = count, taken = count))
  expect_identical(wins$taken[keys], wins$stored[keys])
}, shared_kinds)

test_kinds("a claim outlasts long work that forks, blocks no other key, and dies with its holder", function(make) {
  cache <- make()
  holder <- local_holder(cache, "a", forks = has_forks())
  expect_identical(within_a_minute(cache$get_or_set("b", 1, timeout = Inf)), 1)

  computed <- withr::local_tempfile()
  waiter <- local_process(function(cache, computed) {
    cache$get_or_set("a", file.create(computed), timeout = Inf)
  }, cache, computed)
  cache$prune()
  Sys.sleep(3)
  expect_false(file.exists(computed))
  # The signal spares the fork.
  if (has_forks()) holder$signal(tools::SIGKILL) else holder$kill()
  expect_true(result_of(waiter))
}, c("disk", "redis", "cluster"))

test_kinds("a lease outlasts its holder's forks and its holder, until it runs out", function(make) {
  cache <- make()
  cache$get("a")
  started <- Sys.time()
  local_holder(cache, "a", forks = has_forks(), timeout = 4)$kill()
  expect_identical(within_a_minute(cache$get_or_set("a", "ours", timeout = Inf)), "ours")
  expect_gt(as.double(Sys.time() - started, units = "secs"), 4)
}, c("postgres", "s3"))

test_kinds("a waiter can be interrupted", function(make) {
  skip_on_os("windows")
  cache <- make()
  local_holder(cache, "a")
  waiting <- withr::local_tempfile()
  waiter <- local_process(function(cache, waiting) {
    tryCatch(cache$get_or_set(if (file.create(waiting)) "a", "ours"), interrupt = function(condition) "interrupted")
  }, cache, waiting)
  wait_until(file.exists(waiting))
  waiter$interrupt()
  expect_identical(result_of(waiter), "interrupted")
}, c("disk", "layered", "redis", "postgres"))

test_kinds("a waiter gets the holder's result, or computes after its timeout", function(make) {
  cache <- make()
  finish <- withr::local_tempfile()
  holder <- local_holder(cache, "a", finish)
  expect_gte(elapsed(expect_identical(cache$get_or_set("a", "ours", timeout = 0.3), "ours")), 0.29)
  cache$remove("a")
  file.create(finish)
  expect_identical(cache$get_or_set("a", "ours"), "theirs")
  expect_identical(result_of(holder), "theirs")
}, c("disk", "layered", "redis", "sqlite", "postgres", "s3"))

test_kinds("a computation that fails frees the key at once", function(make) {
  cache <- make()
  try(cache$get_or_set("a", stop("no")), silent = TRUE)
  expect_true(in_process(function(cache) within_a_minute(cache$get_or_set("a", TRUE, timeout = Inf)), cache))
}, c("disk", "redis", "postgres", "s3"))

test_that("the same key through another object on the same directory is an error too", {
  cache <- cache_disk()
  expect_cachers_error(cache$get_or_set("a", cache_disk(cache$info()$dir)$get_or_set("a", 1)), "recursion")
})

test_that("lock files do not pile up", {
  cache <- cache_disk()
  dir <- cache$info()$dir
  for (key in letters) try(cache$get_or_set(key, if (key < "m") 1 else stop("no")), silent = TRUE)
  expect_length(hidden_files(dir), 1L)
  local_holder(cache, "dead")$kill()
  expect_length(hidden_files(dir), 2L)
  cache$prune()
  expect_length(hidden_files(dir), 1L)
})

test_that("when the value cannot stay, the waiters compute side by side", {
  expect_side_by_side <- function(cache, ttl = NULL) {
    together <- in_process(function(cache, ttl, signs) {
      in_parallel(4L, function(number) {
        # On a busy machine, loading a driver and connecting may take longer than a waiver lasts.
        cache$exists("a")
        file.create(file.path(signs, paste0("asking", number)))
        is_first <- FALSE
        note_release <- function() if (!is_first) file.create(file.path(signs, paste0("released", number)))
        # A waiter may also find the value, in the moment between its write and its eviction.
        on.exit(note_release())
        suppressWarnings(cache$get_or_set("a", ttl = ttl, {
          is_first <- dir.create(file.path(signs, "first"))
          note_release()
          # One after another, the second would wait here for the others until it gave up.
          wait_until(length(dir(signs, if (is_first) "asking" else "released")) == if (is_first) 4L else 3L, 30)
          TRUE
        }))
      })
    }, cache, ttl, withr::local_tempdir())
    expect_identical(together, rep(list(TRUE), 4L))
  }
  expect_side_by_side(cache_disk(max_size = 10, prune_rate = 1))
  expect_side_by_side(cache_disk(), 0)
  expect_side_by_side(cache_layered(cache_mem(), cache_disk(write_fn = function(value, file) stop("quota"))))
  skip_without_redis()
  expect_side_by_side(shared_redis_cache(), 0)
  for (kind in utils::head(dbi_server_kinds, 1L)) expect_side_by_side(shared_dbi_cache(kind = kind), 0)
})
