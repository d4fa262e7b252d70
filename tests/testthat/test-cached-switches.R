# Turning caching off, and watching each call.

test_that("while caching is off, a cached function is the plain one, and its cache is left alone", {
  by_option <- function(code) withr::with_options(list(cachers.enabled = FALSE), code)
  by_variable <- function(code) withr::with_envvar(c(CACHERS_ENABLED = "FALSE"), code)
  for (while_off in c(by_option, by_variable)) {
    p <- program(cache = cache_mem(), g <- cachers::cached(function(x, unused) ran(x), cache, depends = ~ ran(1)))
    within_program(p, c(g(1), g(1)))
    before <- p$cache$stats()
    while_off({
      expect_identical(runs_in(p, c(g(1), g(2, stop("evaluated")), cachers::cache_of(g)$refresh(1))), 3)
      expect_identical(p$cache$stats(), before)
      expect_false(cache_of(p$g)$exists(1))
      expect_output(cache_of(p$g)$explain(1), "not cached: Caching is turned off")
    })
    expect_true(cache_of(p$g)$exists(1))
  }
})

test_that("it keeps visibility, quoted arguments, calls and dispatch", {
  withr::local_options(cachers.enabled = FALSE)
  p <- program({
    spelt <- cachers::cached(function(x, ...) invisible(list(substitute(x), match.call())))
    size <- function(x) UseMethod("size")
    size.default <- cachers::cached(function(x) length(x)) # nolint: object_name_linter.
  })
  expect_identical(
    within_program(p, withVisible(spelt(a + b, c))),
    list(value = list(quote(a + b), quote(spelt(x = a + b, c))), visible = FALSE)
  )
  expect_identical(runs_in(p, size(ran(1:3))), 1)
})

test_that("the option comes before the variable, and other values are refused", {
  p <- program(g <- cachers::cached(function() ran(1)))
  withr::local_envvar(CACHERS_ENABLED = "false")
  withr::with_options(list(cachers.enabled = TRUE), expect_identical(runs_in(p, c(g(), g())), 1))
  withr::with_options(list(cachers.enabled = "no"), expect_cachers_error(p$g(), "argument", "cachers.enabled"))
  withr::with_envvar(c(CACHERS_ENABLED = "perhaps"), expect_cachers_error(p$g(), "argument", "CACHERS_ENABLED"))
})

test_that("an outer call is not stored if caching was turned off inside it", {
  p <- program({
    inner <- cachers::cached(function() 1, ttl = 10)
    outer <- cachers::cached(function() withr::with_options(list(cachers.enabled = FALSE), inner()))
  })
  expect_uncached(p$outer(), p$outer, "turned off")
})

verbose_lines <- function(code) {
  withr::local_options(cachers.verbose = TRUE)
  lines <- character()
  withCallingHandlers(code, cachers_message = function(message) {
    if (inherits(message, "cachers_message_verbose")) lines <<- c(lines, conditionMessage(message))
    invokeRestart("muffleMessage")
  })
  sub(" [0-9.,]+ (us|ms|s)\n$", "", lines)
}

test_that("under `cachers.verbose`, each call gives one line", {
  p <- program(cache = cache_mem(), {
    total <- function(x) if (x < 0) stop("negative") else x
    g <- cachers::cached(total, cache, tags = "all")
    outer <- cachers::cached(function() g(1))
    now <- cachers::cached(function() Sys.time())
  })
  lines <- verbose_lines(within_program(p, {
    c(g(1), g(1), g(2), cachers::cache_invalidate(cache, "all"), g(2), try(g(-1), silent = TRUE))
    c(outer(), outer(), now(), cachers::cache_of(g)$refresh(1), cachers::cache_of(g)$exists(1))
  }))
  expect_identical(lines, c(
    "total(): miss (no result is stored for it), took", "total(): hit, saved",
    "total(): miss (argument `x` differs), took", "total(): miss (the result was thrown out with tag \"all\"), took",
    "total(): miss (argument `x` differs), failed after",
    "total(): miss (the result was thrown out with tag \"all\"), took",
    "outer(): miss (no result is stored for it), took",
    "outer(): hit, saved", "now(): miss, not cached (Its result may hold or depend on the time), took",
    "total(): miss (the result is refreshed), took"
  ))
  expect_silent(p$g(1))
})

# Stands in for otelsdk, and keeps what it is told.
local_tracing <- function(frame = parent.frame()) {
  seen <- list2env(list(spans = list(), counts = list(), active = NULL))
  start_span <- function(name, attributes, ...) {
    span <- list2env(list(name = name, attributes = attributes, parent = seen$active$name, outer = seen$active))
    list2env(envir = span, list(
      activate = function(activation_scope, end_on_exit) {
        seen$active <- span
        withr::defer(seen$active <- span$outer, activation_scope)
      },
      set_attribute = function(name, value) span$attributes[[name]] <- value,
      set_status = function(status) span$status <- status,
      end = function(...) seen$spans <- c(seen$spans, list(mget(c("name", "parent", "attributes", "status"), span)))
    ))
    structure(span, class = "otel_span")
  }
  counter <- function(name) {
    list(add = function(value, labels, ...) seen$counts <- c(seen$counts, list(c(name, unlist(labels)))))
  }
  tracer <- structure(list(is_enabled = function() TRUE, start_span = start_span), class = "otel_tracer")
  meter <- structure(list(is_enabled = function() TRUE, create_counter = counter), class = "otel_meter")
  rlang::local_bindings(
    tracer_provider = list(get_tracer = function(...) tracer), meter_provider = list(get_meter = function(...) meter),
    .env = asNamespace("otel")$the, .frame = frame
  )
  seen
}

test_with("otel", "while tracing is on, each call is a span and is counted, with no values", {
  withr::local_dir(withr::local_tempdir())
  writeLines("1", "secret.txt")
  p <- program({
    inner <- cachers::cached(function(path) if (path == "") stop("secret") else readLines(path))
    outer <- cachers::cached(function(path) inner(path))
    warm <- cachers::cached(function() 1)
    c(warm(), warm())
  })
  seen <- local_tracing()
  within_program(
    p, list(warm(), outer("secret.txt"), outer("secret.txt"), writeLines("22", "secret.txt"), inner("secret.txt"))
  )
  expect_error(p$inner(""), "secret")
  facts <- function(span) {
    paste(c(span$name, span$parent, span$attributes[c("cachers.outcome", "cachers.reason")], span$status))
  }
  expect_identical(lapply(seen$spans, function(span) setdiff(facts(span), "NULL")), list(
    c("cached warm", "hit", "ok"), c("cached inner", "cached outer", "miss", "no result is stored for it", "ok"),
    c("cached outer", "miss", "no result is stored for it", "ok"), c("cached outer", "hit", "ok"),
    c("cached inner", "miss", "file changed", "ok"), c("cached inner", "miss", "argument differs", "error")
  ))
  calls <- Filter(function(count) count[[1L]] == "cachers.calls", seen$counts)
  expect_identical(vapply(calls, `[[`, "", "cachers.outcome"), c("hit", "miss", "miss", "hit", "miss", "miss"))
  expect_false(any(grepl("secret", unlist(c(seen$spans, seen$counts)))))
})

test_that("in an interactive session, a call that has waited for two seconds says so, once", {
  cache <- cache_disk()
  started <- withr::local_tempfile()
  work <- function(cache, started) {
    slow <- `environment<-`(function(started) c(file.create(started), Sys.sleep(2.6)), globalenv())
    cached(slow, cache, files = FALSE)(started)
  }
  local_process(work, cache, started)
  wait_until(file.exists(started))
  withr::local_options(rlang_interactive = TRUE)
  expect_identical(
    capture_messages(work(cache, started)), "Waiting for another process, which is computing this call of `slow()`.\n"
  )
})
