# Programs as users write them: at the top level, or straight under it.

# A new scope, in which `code` has run. `ran()` there counts the runs of a function without being tracked.
program <- function(code, ...) {
  scope <- list2env(list(...), parent = globalenv())
  scope$runs <- 0
  scope$ran <- evalq(function(value) if (is.numeric(runs <<- runs + 1)) value, scope) # nolint: object_usage_linter.
  eval(substitute(code), scope)
  scope
}

within_program <- function(scope, code) {
  eval(substitute(code), scope)
}

# How often the program ran a function while `code` was evaluated in it.
runs_in <- function(scope, code) {
  before <- scope$runs
  eval(substitute(code), scope)
  scope$runs - before
}

# Runs `setup`, which defines `f`, and then `call` with `g` as `cached(f)`: twice, and twice more after each change.
# Each time it must give what the plain function gives, without a message, and the second time be a hit.
expect_follows <- function(setup, call, ..., is_seen = TRUE, scope = program(NULL)) {
  eval(substitute(setup), scope)
  g <- evalq(cachers::cached(f), scope) # nolint: object_usage_linter.
  call <- substitute(call)
  run <- function(fn) {
    scope$g <- fn
    eval(call, scope)
  }
  before <- NULL
  for (change in c(list(NULL), eval(substitute(alist(...))))) {
    eval(change, scope)
    label <- paste(deparse1(scope$f), "after", deparse1(change))
    misses <- cache_of(g)$stats()$misses
    messages <- testthat::capture_messages(values <- list(run(g), run(g)))
    plain <- run(scope$f)
    testthat::expect_equal(list(values, messages), list(list(plain, plain), character()), label = label)
    is_new <- is.null(change) || is_seen
    misses <- cache_of(g)$stats()$misses - misses
    testthat::expect_identical(misses, as.double(is_new), label = paste("misses of", label))
    if (!is.null(change) && is_seen) {
      testthat::expect_false(identical(plain, before), label = paste("no change in", label))
    }
    before <- plain
  }
}

# The same, for changes that must not cause a miss.
expect_ignores <- function(...) {
  expect_follows(..., is_seen = FALSE)
}

# `call` is not cached, twice, and the first time a message says why.
expect_uncached <- function(call, g, pattern) {
  call <- substitute(call)
  frame <- parent.frame()
  before <- cache_of(g)$stats()
  testthat::expect_message(eval(call, frame), pattern, class = "cachers_message_uncached")
  testthat::expect_message(value <- eval(call, frame), NA)
  after <- cache_of(g)$stats()
  counts <- c("misses", "uncached", "n")
  testthat::expect_identical(unlist(after[counts]) - unlist(before[counts]), c(misses = 2, uncached = 2, n = 0))
  invisible(value)
}
