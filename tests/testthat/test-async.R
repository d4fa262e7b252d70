skip_if_not_installed("promises")

# A promise, and the functions that settle it.
deferred <- function() {
  self <- new.env()
  self$promise <- promises::promise(function(resolve, reject) list2env(list(resolve = resolve, reject = reject), self))
  self
}

test_kinds("the value of a promise is stored when it comes, and callers share the wait", function(make) {
  cache <- make()
  source <- deferred()
  results <- list(cache$get_or_set("p", source$promise, ttl = 500), cache$get_or_set("p", stop("computed twice")))
  expect_false(cache$exists("p"))
  source$resolve(list(1, NULL))
  results <- c(lapply(results, settled), list(settled(cache$get_or_set("p", stop("computed again")))))
  expect_identical(c(results, list(cache$get("p"))), rep(list(list(1, NULL)), 4L))
  expect_equal(seconds_left(cache, "p"), 500, tolerance = 0.1)

  for (other in list(round_trip(cache), cache_readonly(cache), cache_layered(cache_mem(), cache))) {
    for (pass in 1:2) expect_identical(settled(other$get_or_set("p", stop("computed"))), list(1, NULL))
  }
  cache$set("p", 2)
  expect_identical(cache$get_or_set("p", stop("computed")), 2)
})

test_kinds("a rejection reaches every caller and is not kept", function(make) {
  cache <- make()
  source <- deferred()
  results <- list(cache$get_or_set("p", source$promise), cache$get_or_set("p", stop("computed twice")))
  source$reject(errorCondition("no data", class = "ours"))
  for (result in results) expect_error(settled(result), class = "ours")
  expect_identical(cache$size(), 0L)
  expect_identical(settled(cache$get_or_set("p", promises::promise_resolve(NULL))), NULL)
})

test_kinds("another process is not held up by a pending promise, and later gets a promise", function(make) {
  cache <- make()
  source <- deferred()
  result <- cache$get_or_set("p", source$promise)
  # It would wait for ever if the key were claimed.
  expect_true(in_process(function(cache) cache$get_or_set("p", TRUE, timeout = Inf), cache))
  source$resolve("ours")
  settled(result)
  bottom <- if (is.null(cache$get_caches)) cache else cache$get_caches()[[2L]]
  expect_identical(in_process(function(cache) settled(cache$get_or_set("p", stop("computed"))), bottom), "ours")
}, shared_kinds)

test_kinds("a promise that asks for its own key is rejected, and the key is free again", function(make) {
  cache <- make()
  ask <- function(...) cache$get_or_set("p", stop("computed"))
  soon <- function(action) promises::promise(function(resolve, reject) later::later(function() action(resolve, reject)))
  sources <- alist(
    promises::then(promises::promise_resolve(1), ask), soon(function(resolve, reject) resolve(ask())),
    soon(function(resolve, reject) promises::then(ask(), function(value) resolve(value + 1), reject)),
    promises::then(promises::promise_resolve(1), function(one) promises::promise_all(ask(), deferred()$promise))
  )
  for (source in sources) expect_cachers_error(settled(cache$get_or_set("p", eval(source))), "recursion")
  expect_identical(settled(cache$get_or_set("p", promises::promise_resolve(1))), 1)
}, c("memory", "disk", "layered"))

test_that("two promises that ask for each other are rejected, and one that only needs another is not", {
  cache <- cache_mem()
  asking <- function(key) promises::then(promises::promise_resolve(1), function(one) cache$get_or_set(key, stop("no")))
  both <- promises::promise_all(cache$get_or_set("a", asking("b")), cache$get_or_set("b", asking("a")))
  expect_cachers_error(settled(both), "recursion")

  source <- deferred()
  first <- cache$get_or_set("a", source$promise)
  all <- promises::promise_all(first, cache$get_or_set("b", asking("a")), source$promise)
  for (tick in 1:5) later::run_now()
  source$resolve(7)
  expect_identical(settled(all), list(7, 7, 7))
})

test_that("a cached function may call itself from its promise, with what only differs in ignored arguments", {
  p <- program(fetch <- cached(ignore = "try", function(x, try = 1) {
    promises::then(promises::promise_resolve(x), function(x) if (try < 3) fetch(x, try + 1) else x * try)
  }))
  expect_identical(c(settled(p$fetch(2)), settled(p$fetch(2))), c(6, 6))
})

expect_later_change_wins <- function(cache, change, left) {
  source <- deferred()
  earlier <- list(cache$get_or_set("p", source$promise), cache$get_or_set("p", stop("computed twice")))
  change()
  source$resolve("old")
  testthat::expect_identical(c(lapply(earlier, settled), list(cache$get("p", NULL))), list("old", "old", left))
  cache$reset()
}

test_kinds("a later change to the key wins over a promise", function(make) {
  cache <- make()
  expect_later_change_wins(cache, cache$reset, NULL)
  expect_later_change_wins(cache, function() cache$remove("p"), NULL)
  expect_later_change_wins(cache, function() cache$take("p"), NULL)
  expect_later_change_wins(cache, function() cache$set("p", "new"), "new")
  expect_later_change_wins(cache, function() cache$mset(list(q = 1, p = "new")), "new")
  expect_later_change_wins(cache, function() cache$set_if_absent("p", "new"), "new")
  expect_later_change_wins(cache, function() cache$get_or_set("p", "new", timeout = 0), "new")
  anew <- function() list(cache$reset(), settled(cache$get_or_set("p", promises::promise_resolve("new"))))
  expect_later_change_wins(cache, anew, "new")
  expect_later_change_wins(cache, function() list(cache$remove("q"), cache$prune(), cache_mem()$reset()), "old")
})

test_that("so does a change through another object, a layer, or layers that are not ours", {
  disk <- cache_disk()
  expect_later_change_wins(disk, cache_disk(disk$info()$dir)$reset, NULL)
  memory <- cache_mem()
  expect_later_change_wins(cache_layered(memory, disk), function() memory$set("p", "new"), "new")
  expect_later_change_wins(memory, cache_layered(memory, disk)$reset, NULL)
  theirs <- cache_layered(unclass(cache_mem()))
  expect_later_change_wins(theirs, theirs$reset, NULL)
})

test_that("removing a cached function's results wins over its promises", {
  for (cache in list(cache_mem(), cachem::cache_mem())) {
    g <- cached(function(x) promises::promise_resolve(x), cache)
    for (change in list(cache_of(g)$reset, function() cache_of(g)$remove(1))) {
      result <- g(1)
      change()
      expect_identical(c(settled(result), cache$size()), c(1, 0))
    }
  }
})

test_kinds("those who wait for one promise get values of their own, stored or not", function(make) {
  skip_if_not_installed("data.table")
  for (is_kept in c(TRUE, FALSE)) {
    cache <- make()
    source <- deferred()
    results <- lapply(1:3, function(number) {
      result <- cache$get_or_set("p", source$promise, keep = function(value) is_kept)
      promises::then(result, function(table) data.table::set(table, 1L, "x", table$x + number)$x + 0)
    })
    source$resolve(data.table::data.table(x = 1))
    expect_identical(lapply(results, settled), list(2, 3, 4))
  }
}, c("copying", "disk", "redis"))

test_that("objects on one directory share a pending promise, until it is older than the timeout", {
  cache <- cache_disk()
  cache$get_or_set("p", deferred()$promise)
  other <- cache_layered(cache_mem(), cache_disk(cache$info()$dir))
  expect_s3_class(other$get_or_set("p", stop("computed twice")), "promise")
  expect_identical(other$get_or_set("p", 1, timeout = 0), 1)
})

test_that("a resolved value that cannot be stored still arrives", {
  # The event loop hides the handlers of a test, so the warning is read from the console.
  code <- withr::local_tempfile(lines = c(
    "cache <- cachers::cache_disk(write_fn = function(value, file) stop('quota'))",
    "result <- promises::then(cache$get_or_set('p', promises::promise_resolve(42)), cat)",
    "while (!later::loop_empty()) later::run_now()"
  ))
  output <- callr::rscript(code, show = FALSE)
  expect_identical(output$stdout, "42")
  expect_match(output$stderr, "was not stored.*quota")
})

test_that("a layer that is not ours never gets the promise itself", {
  inner <- cache_mem()
  theirs <- list(get = inner$get, set = inner$set, get_or_set = function(key, value, ...) {
    if (!inner$exists(key)) inner$set(key, value)
    inner$get(key)
  })
  cache <- cache_layered(cachem::cache_mem(), cache_mem(), theirs)
  expect_identical(settled(cache$get_or_set("p", promises::promise_resolve(1))), 1)
  expect_identical(list(inner$get("p"), settled(cache$get_or_set("p", stop("computed")))), list(1, 1))
})

test_kinds("Shiny outputs get the results of futures, in a second session too", function(make) {
  for (package in c("future", "shiny")) skip_if_not_installed(package)
  shown <- in_process(function(cache) {
    future::plan(future::multisession, workers = 2L)
    on.exit(future::plan(future::sequential))
    runs <- 0
    counted <- function(future) list(runs <<- runs + 1, future)[[2L]]
    server <- function(input, output, session) {
      render <- function(key, value) shiny::renderText(promises::then(cache$get_or_set(key, counted(value())), toupper))
      output$a <- render("a", function() promises::future_promise("one"))
      output$b <- render("a", function() promises::future_promise("one"))
      output$c <- render("c", function() future::future("two"))
    }
    shown <- NULL
    for (visit in 1:2) shiny::testServer(server, shown <<- c(shown, output$a, output$b, output$c))
    c(shown, runs)
  }, make())
  expect_identical(shown, c(rep(c("ONE", "ONE", "TWO"), 2L), "2"))
}, c("memory", "disk", "redis"))
