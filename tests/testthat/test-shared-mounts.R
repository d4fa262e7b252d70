# A directory that several machines use. fixtures/faults.c plays their file systems.

test_that("one machine's scan leaves another's write in progress alone, though it is granted the lock", {
  expect_identical(with_faults(function(dir) {
    Sys.setenv(FAULT_MACHINE = 1)
    cache <- cache_disk(dir, write_fn = function(value, file) {
      saveRDS(value, file)
      in_process(function(dir) cache_disk(dir)$prune(), dir, env = c(FAULT_MACHINE = "2"))
    })
    list(cache$set("a", 1), cache$get("a"))
  }, withr::local_tempdir()), list(TRUE, 1))
})

test_that("a reader that is told an earlier file's size gets its hit, and removes nothing", {
  withr::local_seed(1)
  dir <- withr::local_tempdir()
  values <- list(small = 1, large = stats::runif(1e5), mapped = stats::runif(1e5))
  cache_disk(dir)$mset(values[1:2])
  cache_disk(dir, format = "mapped", extension = ".rds")$mset(values[3L])
  results <- with_faults(function(dir, values) {
    read <- function(size) {
      Sys.setenv(FAULT_OLD_SIZE = size)
      cache <- cache_disk(dir)
      identical(cache$mget(names(values)), values) && cache$stats()$errors == 0
    }
    # Also where the file system passes for a local one.
    unknown <- vapply(c(30, 200, 5000, 2e6), read, NA)
    Sys.setenv(FAULT_MACHINE = 1)
    c(unknown, vapply(c(0, 30, 200, 5000, 2e6), read, NA))
  }, dir, values)
  expect_identical(results, rep(TRUE, 9L))
  expect_identical(cache_disk(dir)$mget(names(values)), values)
})

test_that("on a network, a damaged entry is a miss that stays until it is replaced", {
  cache <- filled(cache_disk(), "a")
  file <- entry_file(cache, "a")
  writeBin(utils::head(read_bytes(file), -5L), file)
  expect_identical(with_faults(function(cache, file) {
    Sys.setenv(FAULT_MACHINE = 1)
    list(cache$get("a", NULL), file.exists(file), cache$get_or_set("a", 2), cache$get("a"))
  }, cache, file), list(NULL, TRUE, 2, 2))
})

test_that("a memory layer above a directory on a network sees a change at once", {
  expect_identical(with_faults(function(dir) {
    Sys.setenv(FAULT_MACHINE = 1)
    cache <- filled(cache_layered(cache_mem(), cache_disk(dir)), "a")
    cache$get("a")
    # The journal of a network may lag, so it is left out of this.
    file.rename(entry_file(filled(cache_disk(), "b"), "b"), file.path(dir, "a.rds"))
    cache$get("a")
  }, withr::local_tempdir()), "b")
})
