# Every kind of cache, for the tests that all must pass. A maker takes any arguments
# that the kinds have in common, and gives a new, empty cache.
cache_kinds <- list(
  memory = function(...) cache_mem(...),
  copying = function(...) cache_mem(..., copy = TRUE),
  disk = function(...) cache_disk(...),
  custom = function(...) custom_disk(...),
  mapped = function(...) mapped_disk(...),
  layered = function(..., max_age = Inf) {
    cache_layered(cache_mem(max_age = max_age), cache_disk(max_age = max_age), ...)
  },
  redis = function(...) shared_redis_cache(...),
  cluster = function(...) shared_redis_cache(..., kind = "cluster"),
  "memory over redis" = function(..., max_age = Inf) {
    cache_layered(cache_mem(max_age = max_age), shared_redis_cache(max_age = max_age), ...)
  },
  s3 = function(...) shared_s3_cache(...)
)

cache_kinds[dbi_kinds] <- lapply(dbi_kinds, function(kind) function(...) shared_dbi_cache(..., kind = kind))

if (nzchar(Sys.which("minio"))) {
  cache_kinds$minio <- function(...) s3_cache(shared_server("minio", start_minio), ..., on_error = "stop", timeout = 30)
}

shared_kinds <- setdiff(names(cache_kinds), c("memory", "copying"))

# Runs `test(make)` as one test for each kind. A pattern in CACHERS_TEST_KINDS picks some.
test_kinds <- function(description, test, kinds = names(cache_kinds)) {
  kinds <- setdiff(kinds, setdiff("postgres", dbi_kinds))
  for (kind in grep(Sys.getenv("CACHERS_TEST_KINDS"), kinds, value = TRUE)) {
    testthat::test_that(paste0(kind, ": ", description), {
      test(cache_kinds[[kind]])
    })
  }
}

custom_disk <- function(dir = NULL, ...) {
  write_fn <- function(value, file) writeBin(serialize(value, NULL), file)
  read_fn <- function(file) unserialize(readBin(file, "raw", file.size(file)))
  environment(write_fn) <- environment(read_fn) <- baseenv()
  cache_disk(dir, ..., write_fn = write_fn, read_fn = read_fn, extension = ".bin")
}

mapped_disk <- function(...) cache_disk(..., format = "mapped")

filled <- function(cache, keys) {
  for (key in keys) cache$set(key, key)
  cache
}

entry_file <- function(cache, key) {
  file.path(cache$info()$dir, paste0(key, cache$info()$extension))
}

all_files <- function(dir) {
  list.files(dir, all.files = TRUE, no.. = TRUE)
}

read_bytes <- function(file) {
  readBin(file, "raw", file.size(file))
}

flip_bit <- function(bytes, bit) {
  at <- bit %/% 8L + 1L
  replace(bytes, at, xor(bytes[[at]], as.raw(2L^(bit %% 8L))))
}

round_trip <- function(x, ...) {
  unserialize(serialize(x, NULL, ...))
}

# More levels than R can recurse through: 100,000 for each 8 MB of its stack, which has 64 on Windows.
overflowing_depth <- function() {
  1e5 * max(1, ceiling(Cstack_info()[["size"]] / 2^23), na.rm = TRUE)
}

seconds_left <- function(cache, key) {
  as.double(cache$key_info(key)$expires) - as.double(Sys.time())
}

# testthat's own works out a report of the differences even when there are none, which is slow.
expect_identical <- function(object, expected, ..., label = deparse(substitute(object))[[1L]]) {
  if (!identical(object, expected)) {
    return(testthat::expect_identical(object, expected, ..., label = label))
  }
  testthat::succeed()
  invisible(object)
}

expect_miss <- function(value) {
  expect_identical(value, key_missing())
}

expect_cachers_error <- function(code, kind, pattern = NULL) {
  error <- testthat::expect_error(code, class = paste0("cachers_error_", kind))
  testthat::expect_s3_class(error, "cachers_error")
  if (!is.null(pattern)) testthat::expect_match(conditionMessage(error), pattern, fixed = TRUE)
  invisible(error)
}

# Gives a value, and a function that tells whether it has been collected.
tracked_value <- function() {
  is_collected <- FALSE
  holder <- new.env(parent = emptyenv())
  holder$value <- new.env(parent = emptyenv())
  reg.finalizer(holder$value, function(value) is_collected <<- TRUE)
  holder$is_collected <- function() is.numeric(gc()) && is_collected
  holder
}

# Runs the event loop until the promise has a value, or raises its error.
settled <- function(promise) {
  stopifnot(promises::is.promise(promise))
  outcome <- NULL
  promises::then(promise, function(value) outcome <<- list(value), function(error) outcome <<- error)
  wait_until(is.logical(later::run_now()) && !is.null(outcome))
  if (inherits(outcome, "error")) stop(outcome) else outcome[[1L]]
}
