# A shared directory under crowds, crashes and damage. Each test ends in an audit.

skip_on_cran()

disk_makers <- list(ours = cache_disk, custom = custom_disk)

whole_entries <- function(cache, count) {
  for (key in paste0("k", seq_len(count))) cache$set(key, whole_value(key, 1L))
  cache
}

test_that("the audit notices what it is meant to", {
  dir <- whole_entries(cache_disk(), 3)$info()$dir
  expect_identical(audit(dir), character())
  saveRDS("other", file.path(dir, "k1.rds"))
  file.create(file.path(dir, ".stray"))
  expect_setequal(
    audit(dir), c("the journal and the files differ", "an entry is not whole", "a temporary file remains")
  )
})

crowd_sees_whole_values <- function(makers) {
  for (make in makers) {
    dir <- withr::local_tempdir()
    counts <- in_process(function(dir, make) {
      member <- function(number) crowd_member(make(dir, max_n = 25, prune_rate = 5), 500L)
      Reduce(`+`, in_parallel(crowd_size(), member))
    }, dir, make)
    testthat::expect_gt(counts[["hits"]], 100)
    expect_identical(counts[["wrong"]], 0)
    expect_identical(audit(dir, make), character())
  }
}
test_that("processes that set, get, remove, prune and reset see only whole values", {
  crowd_sees_whole_values(disk_makers)
})
test_without_forks("a crowd sees only whole values", crowd_sees_whole_values, disk_makers["ours"])

test_that("writers together stay within their limits, and respect each other's reads", {
  dir <- withr::local_tempdir()
  most <- in_process(function(dir) {
    cache <- cache_disk(dir, max_n = 200, prune_rate = 5)
    cache$set("hot", whole_value("hot", 1L))
    in_parallel(4L, function(number) {
      max(vapply(paste0("p", number, "-", 1:400), function(key) {
        cache$set(key, whole_value(key, 1L))
        stopifnot(is_whole(cache$get("hot"), "hot"))
        # A listing is not a snapshot, so only files that outlast it count.
        sum(file.exists(dir(dir, full.names = TRUE)))
      }, 0))
    })
  }, dir)
  expect_lte(max(unlist(most)), 200 + 4 * 5 + 4)
  expect_identical(audit(dir), character())
})

test_that("a hit by cachem saves an entry from a set that prunes", {
  skip_if_not_installed("cachem")
  cache <- filled(cache_disk(max_n = 3, prune_rate = 1), c("a", "b", "c"))
  cachem::cache_disk(cache$info()$dir)$get("a")
  expect_identical(dir(filled(cache, "d")$info()$dir), c("a.rds", "c.rds", "d.rds"))
})

test_that("opening a large cache, reading and writing take no scan", {
  skip_on_os("windows")
  dir <- whole_entries(cache_disk(), 3000)$info()$dir
  cache_disk(dir)$prune()
  expect_identical(with_faults(function(dir) {
    Sys.setenv(FAULT_NO_LISTING = 1)
    on.exit(Sys.unsetenv("FAULT_NO_LISTING"))
    cache <- cache_disk(dir, max_n = 3000, prune_rate = 1)
    for (key in c("a", "b", "c")) cache$set(key, whole_value(key, 1L))
    c(is_whole(cache$get("k4"), "k4"), cache$exists("k3"))
  }, dir), c(TRUE, FALSE))
})

expect_survived <- function(counts, dir, make) {
  testthat::expect_identical(
    counts[c("wrong", "unknown_files", "locks_held")], c(wrong = 0, unknown_files = 0, locks_held = 0)
  )
  testthat::expect_identical(audit(dir, make), character())
}

kills_are_survived <- function(makers) {
  for (make in makers) {
    dir <- withr::local_tempdir()
    counts <- in_process(function(dir, make) {
      withr::with_seed(1, kill_writers(dir, if (has_forks()) 25 else 5, make))
    }, dir, make)
    expect_survived(counts, dir, make)
  }
}
test_that("kill -9 at random moments leaves the old value or the new", {
  kills_are_survived(disk_makers)
})
test_without_forks("a killed writer leaves the old value or the new", kills_are_survived, disk_makers["ours"])

test_that("kill -9 around a rename, of an entry or of the compacted journal, does too", {
  faults <- Map(stats::setNames, rep(c("/k", ".journal"), each = 2L), c("FAULT_DIE_BEFORE", "FAULT_DIE_AFTER"))
  for (make in disk_makers) {
    for (fault in faults) {
      dir <- withr::local_tempdir()
      counts <- with_faults(function(...) kill_writers(...), dir, 2, make, fault)
      expect_survived(counts, dir, make)
      if (names(fault) == "FAULT_DIE_BEFORE") expect_gte(counts[["abandoned_files"]], 2)
    }
  }
})

test_that("a process that is suspended with the lock costs the others one wait", {
  dir <- whole_entries(cache_disk(), 3)$info()$dir
  seconds <- with_faults(function(dir) {
    cache <- cache_disk(dir, max_n = 3, prune_rate = 1)
    holder <- parallel::mcparallel(
      withr::with_envvar(c(FAULT_STOP_BEFORE = "/k"), cache$set("k1", whole_value("k1", 2L)))
    )
    wait_until(scan(sprintf("/proc/%d/stat", holder$pid), "", quiet = TRUE)[[3L]] == "T")
    stopifnot(is_journal_locked(dir))
    seconds <- vapply(c("a", "b", "c", "d"), function(key) elapsed(cache$set(key, whole_value(key, 1L))), 0)
    stopifnot(identical(cache$keys(), c("b", "c", "d")))
    tools::pskill(holder$pid, tools::SIGCONT)
    parallel::mccollect(holder)
    cache$prune()
    seconds
  }, dir)
  expect_gte(seconds[["a"]], 3)
  expect_lt(sum(seconds[-1L]), seconds[["a"]])
  expect_identical(audit(dir), character())
})

test_that("clearing temporary files spares a slow writer", {
  dir <- withr::local_tempdir()
  flags <- c(started = withr::local_tempfile(), go_on = withr::local_tempfile())
  writer <- local_process(function(dir, flags) {
    cache_disk(dir, write_fn = function(value, file) {
      saveRDS(value, file)
      file.create(flags[["started"]])
      wait_until(file.exists(flags[["go_on"]]))
    })$set("k", whole_value("k", 1L))
  }, dir, flags)
  wait_until(file.exists(flags[["started"]]))
  Sys.setFileTime(file.path(dir, all_files(dir)), Sys.time() - 1e6)
  cache_disk(dir)$prune()
  cache_disk(dir)$reset()
  file.create(flags[["go_on"]])
  expect_true(result_of(writer))
  expect_identical(list(dir(dir), audit(dir)), list("k.rds", character()))
})

# Tries to replace k1 with a large value, and gives the error's message and the version that is left.
replace_k1 <- function(dir, fault = NULL) {
  cache <- cache_disk(dir)
  if (!is.null(fault)) withr::local_envvar(fault)
  list(tryCatch(cache$set("k1", whole_value("k1", 50L)), cachers_error_io = conditionMessage), cache$get("k1")$version)
}

expect_refused <- function(result, reason, dir) {
  testthat::expect_match(result[[1L]], paste0("k1.rds.*", reason))
  testthat::expect_identical(list(result[[2L]], audit(dir)), list(1L, character()))
}

test_that("a full disk or a file-size limit is an error with the system's reason", {
  dir <- whole_entries(cache_disk(), 3)$info()$dir
  expect_refused(with_faults(replace_k1, dir, c(FAULT_DISK_FULL = "1")), "No space left on device", dir)
  limited <- c("sh", "-c", "ulimit -f 64 && exec \"$@\"", "sh")
  expect_refused(in_wrapped_process(limited, replace_k1, dir), "File too large", dir)
})

test_that("a file that write_fn cut short with a mere warning does not become the entry", {
  found <- with_faults(function() {
    cache <- cache_disk(read_fn = readLines, extension = ".txt", write_fn = function(value, file) {
      writeLines(value[[1L]], file)
      if (length(value) > 1L) warning("Problem closing connection")
    })
    cache$set("a", "old")
    withr::local_envvar(FAULT_DISK_FULL = "1")
    list(tryCatch(cache$set("a", c("new", "lost")), cachers_error_io = conditionMessage), cache$get("a"))
  })
  expect_match(found[[1L]], "a.txt.*No space left on device")
  expect_identical(found[[2L]], "old")
})

test_that("a directory that may only be read gives hits, and refuses writes with the reason", {
  dir <- file.path(local_public_dir(), "cache")
  whole_entries(cache_disk(dir), 3)$prune()
  system2("chmod", c("-R", "a+rX,a-w", shQuote(dir)))
  expect_refused(as_user(replace_k1, dir), "Permission denied", dir)
  expect_identical(as_user(function(dir) {
    options(warn = 2)
    cache <- cache_disk(dir)
    refusal <- function(code) grepl("Permission denied", tryCatch(code, cachers_error_io = conditionMessage))
    list(
      cache$keys(), cache_disk(dir, max_age = 0)$size(), refusal(cache$remove("k1")), refusal(cache$reset()),
      refusal(cache$take("k1")), refusal(cache_disk(dir, max_n = 1)$prune()), refusal(cache_disk(file.path(dir, "new")))
    )
  }, dir), list(c("k1", "k2", "k3"), 0L, TRUE, TRUE, TRUE, TRUE, TRUE))
})

test_that("damaged entries are misses, and the next set repairs them", {
  dir <- withr::local_tempdir()
  counts <- in_process(function(dir) withr::with_seed(1, damage_entries(dir, 400)), dir)
  expect_identical(counts[c("unnoticed", "not_repaired", "wrong")], c(unnoticed = 0L, not_repaired = 0L, wrong = 0L))
  expect_identical(audit(dir), character())
})

test_that("no entry is lost when the journal is deleted, cut or overwritten", {
  withr::local_seed(1)
  harms <- list(
    function(file) unlink(file),
    function(file) unlink(dirname(file), recursive = TRUE),
    function(file) writeBin(utils::head(read_bytes(file), 500L), file),
    function(file) writeBin(as.raw(sample.int(256L, 1e5, replace = TRUE) - 1L), file),
    function(file) writeBin(flip_bit(read_bytes(file), 2000L), file)
  )
  for (make in disk_makers) {
    for (harm in harms) {
      cache <- whole_entries(make(max_n = 30, prune_rate = 1), 30)
      dir <- cache$info()$dir
      harm(journal_file(dir))
      in_process(function(cache) cache$set("a", whole_value("a", 1L)), cache)
      cache$set("b", whole_value("b", 1L))
      expect_identical(audit(dir, make), character())
      expect_setequal(cache$keys(), c("a", "b", paste0("k", 3:30)))
    }
  }
})

test_that("processes get only the 'destroyed' error when another destroys or removes their directory", {
  # Windows does not move a directory in which a file is open.
  for (how in c("destroy", if (.Platform$OS.type == "unix") "remove")) {
    dir <- file.path(withr::local_tempdir(), "cache")
    in_process(function(dir, how) {
      cache <- cache_disk(dir, max_n = 25, prune_rate = 3)
      in_parallel(5L, function(number) {
        if (number > 1L) {
          return(tryCatch(crowd_member(cache, 1e5), cachers_error_destroyed = function(error) NULL))
        }
        Sys.sleep(0.3)
        if (how == "destroy") cache$destroy() else file.rename(dir, paste0(dir, "-gone"))
      })
      stopifnot(!dir.exists(dir), cache$is_destroyed(), dir.create(dir))
      crowd_member(cache, 50L)
    }, dir, how)
    expect_identical(audit(dir), character())
  }
})

test_that("a clock that jumps neither keeps old entries nor evicts new ones", {
  dir <- withr::local_tempdir()
  found <- with_faults(function(dir) {
    write <- function(cache, keys) for (key in keys) cache$set(key, whole_value(key, 1L))
    caches <- list(cache_disk(dir, max_n = 3, prune_rate = 1), cache_mem(max_n = 3))
    mortal <- list(cache_disk(max_age = 60), cache_mem(max_age = 60))
    for (cache in c(caches, mortal)) write(cache, c("a", "b", "c"))
    Sys.setenv(FAULT_CLOCK = -86400)
    for (cache in c(caches, mortal)) write(cache, c("d", "e"))
    back <- lapply(caches, function(cache) sort(cache$keys()))
    Sys.setenv(FAULT_CLOCK = -86400 + 61)
    expired <- lapply(mortal, function(cache) cache$keys())
    Sys.setenv(FAULT_CLOCK = 86400)
    for (cache in caches) write(cache, c("f", "g", "h"))
    list(back, expired, lapply(caches, function(cache) sort(cache$keys())))
  }, dir)
  expect_identical(
    found, lapply(list(c("c", "d", "e"), character(), c("f", "g", "h")), function(keys) list(keys, keys))
  )
  expect_identical(audit(dir), character())
})

test_that("two users of one group share a directory, whatever their umask", {
  skip_if_not(is_root(), "only root can be two users")
  for (umask in c("002", "022")) {
    dir <- file.path(local_public_dir(), "cache")
    dir.create(dir)
    system2("chgrp", c("4000", shQuote(dir)))
    Sys.chmod(dir, "2775", use_umask = FALSE)
    take_turn <- function(dir, umask, read, write) {
      Sys.umask(umask)
      options(warn = 2)
      cache <- cache_disk(dir, max_n = 3, prune_rate = 1)
      stopifnot(vapply(read, function(key) is_whole(cache$get(key), key), NA))
      Sys.sleep(0.02)
      for (key in write) cache$get_or_set(key, whole_value(key, 1L))
      cache$set("c", whole_value("c", 2L))
    }
    as_user(take_turn, dir, umask, character(), c("a", "b"), user = 4001)
    as_user(take_turn, dir, umask, "a", "d", user = 4002)
    # A hit can only be noted in a file that the reader may write.
    expect_identical(dir(dir), paste0(c(if (umask == "002") "a" else "b", "c", "d"), ".rds"))
    expect_identical(audit(dir), character())
  }
})

test_that("where locks are refused, scanning keeps the limits and one taker wins", {
  dir <- withr::local_tempdir()
  results <- with_faults(function(dir) {
    Sys.setenv(FAULT_NO_LOCKS = 1)
    cache <- cache_disk(dir, max_n = 25, prune_rate = 1)
    in_forks(4L, function(number) stopifnot(crowd_member(cache, 300L)[["wrong"]] == 0))
    # Only a scan can notice these at once.
    for (key in sprintf("%032x", 1:40)) saveRDS(whole_value(key, 1L), entry_file(cache, key))
    cache$set("last", whole_value("last", 1L))
    count <- length(dir(dir))
    keys <- cache$keys()
    taken <- in_forks(4L, function(number) Filter(function(key) !is.key_missing(cache$take(key)), keys))
    stored <- in_forks(
      4L, function(number) Filter(function(key) cache$set_if_absent(key, whole_value(key, number)), keys)
    )
    cache$prune()
    list(count, sort(unlist(taken)), sort(unlist(stored)), keys, cache$get_or_set("z", whole_value("z", 1L))$key)
  }, dir)
  expect_identical(results[c(1:3, 5L)], list(25L, results[[4L]], results[[4L]], "z"))
  cache_disk(dir)$prune()
  expect_identical(audit(dir), character())
})
