# Many objects in one process, and a process that runs out of descriptors.

skip_on_cran()

with_few_descriptors <- function(fn, ...) {
  testthat::skip_on_os("windows")
  in_wrapped_process(c("sh", "-c", "ulimit -n 256 && exec \"$@\"", "sh"), fn, ...)
}

test_that("live objects hold few descriptors, whatever their limits, in a fork too", {
  dir <- filled(cache_disk(), paste0("k", 1:1100))$info()$dir
  found <- with_few_descriptors(function(dir) {
    caches <- lapply(1:40, function(number) {
      cache <- cache_disk(dir, max_n = 1e4 + number, max_age = 1e4 + number %% 30, prune_rate = 130)
      filled(cache, rep("a", 260))
    })
    open <- sum(Sys.readlink(dir("/dev/fd", full.names = TRUE)) %in% dir)
    in_fork <- in_forks(2L, function(number) filled(caches[[40L]], rep("b", 600))$get("k1"))
    list(open, c(unlist(in_fork), caches[[1L]]$get("k1")), caches[[40L]]$size())
  }, dir)
  expect_lte(found[[1L]], 16L)
  expect_identical(found[-1L], list(rep("k1", 3L), 1102L))
})

test_that("running out of descriptors never passes for a miss", {
  outcomes <- with_few_descriptors(function() {
    hoard <- list()
    take_all <- function() {
      repeat {
        handle <- tryCatch(processx::conn_create_file("/dev/null", read = TRUE), error = function(error) NULL)
        if (is.null(handle)) break
        hoard[[length(hoard) + 1L]] <<- handle
      }
    }
    caches <- lapply(list(cache_disk(), custom_disk(), cache_disk(read_fn = readRDS)), filled, "a")
    warner <- filled(cache_disk(on_error = "warn"), "a")
    ask <- function(cache) tryCatch(cache$get("a"), cachers_error_io = conditionMessage)
    # R loads code lazily, which takes descriptors too.
    noting_warnings(cache_disk("/dev/null/x", on_error = "warn")$get("a"))
    lapply(c(caches, list(filled(cache_disk(read_fn = stop), "a"))), ask)
    try(cache_disk("/dev/null/x"), silent = TRUE)
    try(processx::conn_create_file("/dev/null/x", read = TRUE), silent = TRUE)
    close(processx::conn_create_file("/dev/null", read = TRUE))
    take_all()
    warned <- noting_warnings(warner$get("a"))$messages
    answers <- lapply(1:4, function(spare) {
      on.exit(close(hoard[[spare]]))
      lapply(caches, ask)
    })
    lapply(hoard[-(1:4)], close)
    list(warned, answers)
  })
  expect_match(outcomes[[1L]], "Too many open files")
  expect_match(unlist(outcomes[[2L]][[1L]]), "Too many open files")
  expect_true(all(vapply(unlist(outcomes[[2L]], recursive = FALSE), is.character, NA)))
  expect_identical(outcomes[[2L]][[4L]], list("a", "a", "a"))
})

test_that("stats that need not be exact follow other objects' writes, and scan for nothing else", {
  cache <- filled(cache_disk(), "a")
  dir <- cache$info()$dir
  in_process(function(dir) cachers::cache_disk(dir)$set("b", 1), dir)
  saveRDS(1, file.path(dir, "c.rds"))
  counts <- function(cache) c(cache$stats(exact = FALSE)$n, cache_layered(cache_mem(), cache)$stats(exact = FALSE)$n)
  expect_identical(c(counts(cache), cache$stats()$n, counts(cache)), c(2L, 2L, 3L, 3L, 3L))
})
