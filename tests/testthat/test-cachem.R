# Random operations on ours and on cachem, side by side.

skip_if_not_installed("cachem")

# cachem orders by clock and by mtime, so its steps must be further apart than their resolution.
compare_steps <- function(ours, theirs, steps, pause) {
  for (step in seq_len(steps)) {
    key <- sample(letters[1:8], 1L)
    value <- stats::runif(sample(c(1, 30, 100), 1L))
    calls <- list(
      list("set", key, value), list("get", key), list("get", key, missing = step), list("exists", key),
      list("remove", key), list("prune"), list("size"), list("keys")
    )
    call <- sample(calls, 1L, prob = c(8, 5, 1, 2, 1, 1, 1, 1))[[1L]]
    results <- lapply(list(ours, theirs), function(cache) withVisible(do.call(cache[[call[[1L]]]], call[-1L])))
    if (call[[1L]] == "keys") results <- lapply(results, function(result) sort(result$value))
    if (!identical(results[[1L]], results[[2L]])) {
      return(sprintf("step %d: %s", step, call[[1L]]))
    }
    Sys.sleep(pause)
  }
  "the same"
}

test_that("memory gives the results that cachem gives", {
  for (seed in 1:8) {
    withr::local_seed(seed)
    limits <- list(
      max_n = sample(c(3, 5, Inf), 1L), max_size = sample(c(700, 2000), 1L), evict = sample(c("lru", "fifo"), 1L)
    )
    expect_identical(
      compare_steps(do.call(cache_mem, limits), do.call(cachem::cache_mem, limits), 300, 1e-4), "the same"
    )
  }
})

test_that("disk gives the results that cachem gives", {
  for (evict in c("lru", "fifo")) {
    withr::local_seed(1)
    limits <- list(max_n = 4, evict = evict, prune_rate = 1)
    expect_identical(
      compare_steps(do.call(cache_disk, limits), do.call(cachem::cache_disk, limits), 150, 0.011), "the same"
    )
  }
})

test_that("layers give the values that cachem's give", {
  withr::local_seed(1)
  ours <- cache_layered(cache_mem(max_n = 2), cache_mem(max_n = 5))
  theirs <- cachem::cache_layered(cachem::cache_mem(max_n = 2), cachem::cache_mem(max_n = 5))
  results <- replicate(300, simplify = FALSE, {
    key <- sample(letters[1:8], 1L)
    if (stats::runif(1) < 0.4) for (cache in list(ours, theirs)) cache$set(key, key)
    Sys.sleep(1e-4)
    lapply(list(ours, theirs), function(cache) list(cache$get(key), sort(cache$keys())))
  })
  expect_identical(lapply(results, `[[`, 1L), lapply(results, `[[`, 2L))
})

test_that("one directory of hashed keys can be shared with cachem", {
  withr::local_seed(1)
  dir <- withr::local_tempdir()
  both <- list(cache_disk(dir, max_n = 5, prune_rate = 1), cachem::cache_disk(dir, max_n = 5, prune_rate = 1))
  model <- list()
  for (step in 1:150) {
    cache <- both[[sample.int(2L, 1L)]]
    key <- strrep(sample(8L, 1L), 32L)
    is_known <- key %in% names(model)
    if (stats::runif(1) < 0.5) {
      cache$set(key, step)
      cache$prune()
      model <- utils::tail(c(model[names(model) != key], stats::setNames(list(step), key)), 5L)
    } else {
      expect_identical(cache$get(key), if (is_known) model[[key]] else key_missing())
      if (is_known) model <- c(model[names(model) != key], model[key])
    }
    expect_identical(cache$keys(), sort(as.character(names(model))))
    Sys.sleep(0.011)
  }
})

test_that("log lines are cachem's", {
  lines_of <- function(package) {
    log <- withr::local_tempfile()
    make <- function(name, ...) getExportedValue(package, name)(..., logfile = log)
    disk <- make("cache_disk", max_n = 1, prune_rate = 1)
    caches <- list(make("cache_mem", max_n = 1), disk)
    layered <- make("cache_layered", cachem::cache_mem(), filled(cachem::cache_mem(), "a"))
    # Some versions of cachem log a reset as they start.
    file.create(log)
    for (cache in caches) {
      cache$set("a", 1)
      Sys.sleep(0.02)
      list(cache$set("b", 1), cache$get("a"), cache$get("b"), cache$remove("b"), cache$prune(), cache$reset())
    }
    layered$get("a")
    disk$destroy()
    lines <- readLines(log)
    expect_match(lines, "^\\[\\d{4}-\\d\\d-\\d\\d \\d\\d:\\d\\d:\\d\\d\\.\\d{3}\\] ")
    sub(disk$info()$dir, "", substring(lines, 27L), fixed = TRUE)
  }
  expect_identical(lines_of("cachers"), lines_of("cachem"))
})

test_that("files that newer and older R compress in other ways are entries, and their damage is a miss", {
  cache <- cache_disk()
  file <- entry_file(cache, "a")
  # From R 4.5's `saveRDS(cars, compress = "zstd")`, and from `xz --format=lzma`.
  for (form in c("zstd", "lzma")) {
    bytes <- read_bytes(test_path("fixtures", paste0("cars.", form)))
    writeBin(bytes, file)
    expect_identical(cache$get("a"), datasets::cars)
    writeBin(flip_bit(bytes, 4L * length(bytes)), file)
    expect_miss(cache$get("a"))
  }
  # Only R 4.5 and later have it, and not every build.
  if (isTRUE(nzchar(extSoftVersion()["zstd"], keepNA = TRUE))) {
    large <- list(iris, sqrt(1:1e6))
    saveRDS(large, file, compress = "zstd")
    expect_identical(cache$get("a"), large)
  }
})
