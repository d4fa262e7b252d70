# The boundary between R and Rust: nothing may crash R. Each test has a process of its own.

test_that("everything works while the collector runs at every allocation", {
  skip_on_cran()
  results <- in_process(function() {
    compiler::enableJIT(0)
    value <- list(a = c(x = 1), b = list2DF(list(f = factor("u"))), c = as.character(1:2))
    use_all <- function(is_tortured) {
      caches <- list(round_trip(filled(cache_mem(max_n = 2), "old")), cache_disk())
      caches[[3L]] <- cache_layered(cache_mem(max_n = 1), cache_readonly(cache_mem()), cache_mem())
      custom <- custom_disk()
      use <- function(cache) {
        cache$set("a", value)
        list(cache$set("b", 2), cache$mget(c("a", "z")), cache$take("b"), cache$key_info("a")$key, cache$size())
      }
      gctorture(is_tortured)
      on.exit(gctorture(FALSE))
      list(
        lapply(caches, use), custom$set("a", 1), custom$get("a"), cache_key(value), deep_size(value)
      )
    }
    # The first run also loads all the code, which under torture would take minutes.
    list(use_all(FALSE), use_all(TRUE))
  })
  expect_identical(results[[2L]], results[[1L]])
})

test_that("cached() misses, hits and follows changes while the collector runs every few allocations", {
  skip_on_cran()
  results <- in_process(function() {
    compiler::enableJIT(0)
    setwd(tempdir())
    use_all <- function(step) {
      put("a.csv", 1)
      p <- program({
        rate <- list(value = 2)
        inner <- cachers::cached(function(x) x * rate$value * getOption("trial", 1), cachers::cache_disk())
        outer <- cachers::cached(function(x, ...) list(inner(x), readLines("a.csv"), ~x))
      })
      gctorture2(step)
      on.exit(gctorture2(0L))
      first <- list(p$outer(1, b = "u"), p$outer(1, b = "u"), p$inner(1))
      p$rate$value <- 3
      results <- c(first, list(p$outer(1, b = "u")))
      list(rapply(results, format, "formula", how = "replace"), cache_of(p$outer)$stats()$hits)
    }
    list(use_all(0L), use_all(53L))
  })
  expect_identical(results[[2L]], results[[1L]])
  expect_identical(list(results[[1L]][[1L]][[4L]][[1L]], results[[1L]][[2L]]), list(3, 1))
})

test_that("a list nested too deeply for the stack gives a result or an R error", {
  depth <- overflowing_depth()
  outcomes <- in_process(function(depth) {
    nest <- function(depth) Reduce(function(inner, level) list(inner), seq_len(depth), list())
    deep <- nest(depth)
    disk <- filled(cache_disk(), "a")
    memory <- filled(cache_mem(), "a")
    outcome <- function(code) tryCatch(class(code), error = function(error) class(error)[[1L]])

    # Written by hand, since R itself cannot serialize it.
    header <- utils::head(serialize(list(), NULL), -8L)
    level <- utils::tail(serialize(list(NULL), NULL), 12L)[1:8]
    writeBin(c(header, rep(level, depth), as.raw(c(0, 0, 0, 254))), entry_file(disk, "deep"))
    disk$set("fair", nest(300))
    list(
      outcome(disk$set("a", deep)), disk$get("a"), outcome(disk$get("deep")), identical(disk$get("fair"), nest(300)),
      outcome(cache_key(deep)), deep_size(deep), outcome(memory$set("a", nest(4 * depth))), memory$get("a")
    )
  }, depth)
  expect_identical(outcomes, list(
    "cachers_error_value", "a", "key_missing", TRUE, "character", 56 * depth + 48, "CStackOverflowError", "a"
  ))
})

test_that("finalizers may use a cache, even one that is being finalized", {
  counts <- in_process(function() {
    finalized <- 0
    for (make in list(cache_mem, cache_disk, custom_disk)) {
      busy <- make(max_n = 5)
      for (round in 1:100) {
        local({
          own <- filled(make(), "a")
          reg.finalizer(environment(), function(frame) {
            list(busy$set("b", own$get("a")), busy$prune(), busy$reset())
            finalized <<- finalized + identical(frame$own$get("a"), "a")
          })
        })
        busy$set("large", as.list(1:2000))
        if (round %% 10 == 0) gc()
      }
      gc()
    }
    finalized
  })
  expect_identical(counts, 300)
})

test_that("a long write or read can be interrupted, and loses nothing", {
  skip_without_forks()
  for (method in c("set", "get")) {
    requests <- withr::local_tempdir()
    process <- local_process(function(requests, method) {
      large <- rep_len(sqrt(1:1e6), 1e7)
      cache <- filled(cache_disk(), "a")
      cache$set("large", large)
      ask_for_interrupt <- function() file.create(tempfile(tmpdir = requests))
      # On a busy machine, one may arrive while R code runs. That shows nothing, so another is asked for.
      unless_native <- function(condition) {
        if (!identical(sys.call(-1L)[[1L]], quote(escapable)) && ask_for_interrupt()) tryInvokeRestart("resume")
      }
      tryCatch(interrupt = identity, withCallingHandlers(interrupt = unless_native, {
        ask_for_interrupt()
        repeat if (method == "get") cache$get("large") else cache$set("b", large)
      }))
      list(cache$get("a"), sum(startsWith(all_files(cache$info()$dir), ".cachers-")))
    }, requests, method)
    wait_until({
      for (request in dir(requests, full.names = TRUE)) if (file.remove(request)) process$interrupt()
      !process$is_alive()
    })
    expect_identical(result_of(process), list("a", 0L))
  }
})

test_that("a time limit is an error, not a miss", {
  message <- in_process(function() {
    cache <- cache_disk()
    cache$set("a", rep_len(sqrt(1:1e6), 2e7))
    on.exit(setTimeLimit())
    tryCatch(error = conditionMessage, {
      setTimeLimit(elapsed = 0.01)
      repeat stopifnot(!is.key_missing(cache$get("a")))
    })
  })
  expect_match(message, "time limit")
})

test_that("a damaged cache object is an error", {
  bytes <- serialize(filled(cache_mem(), "unique-key"), NULL)
  at <- grepRaw("unique-key", bytes, all = TRUE)
  expect_cachers_error(unserialize(replace(bytes, at, charToRaw("U")))$get("a"), "format", "damaged")

  two <- writeBin(2, raw(), endian = "big")
  version <- grepRaw(c(as.raw(c(0, 0, 0, 19, 0, 0, 0, 4, 0, 0, 0, 14, 0, 0, 0, 1)), two), bytes, fixed = TRUE) + 16L
  later <- replace(bytes, version + 0:7, writeBin(3, raw(), endian = "big"))
  expect_cachers_error(unserialize(later)$get("a"), "format", "needs a newer release")
})

test_that("caches may outlive the package's library", {
  expect_true(in_process(function() {
    cache <- filled(cache_disk(), "a")
    path <- find.package("cachers")
    unloadNamespace("cachers")
    library.dynam.unload("cachers", path)
    rm(cache)
    is.numeric(gc())
  }))
})

test_that("no thread or open file outlives a call", {
  skip_on_os(c("windows", "mac", "solaris"))
  added <- in_process(function() {
    cache <- cache_disk()
    wait_until(cache$set("a", 1))
    before <- length(dir("/proc/self/task"))
    cache$set("a", sqrt(1:2e6))
    cache$get("a")
    wait_until(length(dir("/proc/self/task")) == before, 5)
    sum(startsWith(Sys.readlink(dir("/proc/self/fd", full.names = TRUE)), cache$info()$dir), na.rm = TRUE)
  })
  expect_identical(added, 0L)
})

test_that("the threads that compress and inflate take no signals", {
  skip_on_os(c("windows", "mac", "solaris"))
  for (method in c("set", "get")) {
    before <- withr::local_tempfile()
    process <- local_process(function(before, method) {
      large <- rep_len(sqrt(1:1e3), 4e6)
      cache <- cache_disk()
      saveRDS(dir("/proc/self/task"), paste0(before, ".new"))
      cache$set("a", large)
      file.rename(paste0(before, ".new"), before)
      repeat if (method == "get") cache$get("a") else cache$set("a", large)
    }, before, method)
    wait_until(file.exists(before))
    tasks <- file.path("/proc", process$get_pid(), "task")
    seen <- new.env()
    wait_until({
      for (status in file.path(tasks, setdiff(dir(tasks), readRDS(before)), "status")) {
        lines <- tryCatch(readLines(status), warning = function(gone) NULL, error = function(gone) NULL)
        seen$masks <- c(seen$masks, grep("^SigBlk", lines, value = TRUE))
      }
      length(seen$masks) >= 20L
    })
    process$kill()
    # A thread that is starting or ending shows the system's own mask.
    expect_gt(mean(!endsWith(seen$masks, "0000")), 0.5)
  }
})
