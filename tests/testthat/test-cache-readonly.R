test_kinds("reads pass through, and nothing else does", function(make) {
  cache <- filled(make(missing = "none"), c("a", "b"))
  view <- cache_readonly(cache)
  expect_identical(class(view), c("cache_readonly", "cachers", "cachem"))
  expect_identical(setdiff(names(cache), names(view)), character())
  for (call in alist(view$set("a", 1), view$mset(list(c = 1)), view$remove("a"), view$reset(), view$prune())) {
    expect_identical(withVisible(eval(call)), list(value = TRUE, visible = FALSE))
  }
  expect_identical(
    list(view$take("a"), view$set_if_absent("c", 1), view$get_or_set("c", 3), view$get_or_set("b", stop("computed"))),
    list("a", FALSE, 3, "b")
  )
  if (!is.null(view$destroy)) view$destroy()
  if (!is.null(view$get_caches)) for (layer in view$get_caches()) layer$reset()
  expect_identical(list(view$get("z"), view$get("z", NULL), round_trip(view)$get("a")), list("none", NULL, "a"))
  expect_identical(view$mget(sort(view$keys())), list(a = "a", b = "b"))
  expect_identical(list(view$size(), view$exists("a"), view$key_info("a")), list(2L, TRUE, cache$key_info("a")))
  expect_output(print(view), "<cache_readonly>")
  expect_cachers_error(view$set("A", 1), "key")
  expect_cachers_error(view$get_or_set("c", view$get_or_set("c", 1)), "recursion")
})

test_that("it wraps caches that are not ours", {
  skip_if_not_installed("cachem")
  view <- cache_readonly(filled(cachem::cache_mem(missing = "none"), "a"))
  view$reset()
  expect_identical(list(view$get("a"), view$get("b"), view$get("b", 0), view$keys()), list("a", "none", 0, "a"))
  expect_identical(view$mget(c("a", "b")), list(a = "a", b = "none"))
  expect_identical(view$stats()[c("hits", "misses")], list(hits = 2, misses = 3))
  expect_cachers_error(cache_readonly(1), "argument", "`cache`")
  view <- round_trip(view)
  expect_identical(list(view$take("a"), view$take("b"), view$take("b", NULL)), list("a", "none", NULL))
  expect_identical(view$mget(c("a", "b"), NULL), list(a = "a", b = NULL))
  expect_cachers_error(view$mget(c("a", "B")), "key")
})

test_that("as a last layer, it seeds the layers above and is left alone", {
  seed <- filled(cache_disk(), "a")
  cache <- cache_layered(cache_mem(), cache_readonly(seed))
  expect_identical(list(cache$get("a"), cache$get_or_set("b", 2), cache$get("b"), seed$keys()), list("a", 2, 2, "a"))
})

test_that("a read-only view falls back on a stale value, and does not renew it", {
  down <- FALSE
  fetch <- function() if (down) stop("down") else "new"
  for (source in list(cache_mem(), cache_disk(), cache_layered(cache_mem(), cache_disk()))) {
    source$get_or_set("a", "old", ttl = 0, stale = 500)
    for (view in list(cache_readonly(source), cache_layered(cache_mem(max_n = 0), cache_readonly(source)))) {
      down <- TRUE
      expect_warning(value <- view$get_or_set("a", fetch(), stale = 500), class = "cachers_warning_stale")
      expect_identical(value, "old")
      expect_error(view$get_or_set("a", fetch()), "down")
      down <- FALSE
      expect_identical(view$get_or_set("a", fetch(), stale = 500), "new")
    }
    expect_false(source$exists("a"))
  }
})

test_that("a cached function falls back on a stale result in a read-only view", {
  cache <- cache_mem()
  source <- cache_mem()
  source$set("value", "old")
  fetch <- function() source$get("value", stop("down"))
  cached(fetch, cache, ttl = 0, stale = 500, ignore = "source")()
  source$reset()
  viewer <- cached(fetch, cache_readonly(cache), stale = 500, ignore = "source")
  expect_warning(value <- viewer(), class = "cachers_warning_stale")
  expect_identical(value, "old")
})

test_that("a change to the wrapped cache wins over a promise that the view has pending", {
  skip_if_not_installed("promises")
  inner <- cache_mem()
  view <- cache_readonly(inner)
  view$get_or_set("a", promises::promise_resolve("old"))
  inner$reset()
  expect_identical(settled(view$get_or_set("a", promises::promise_resolve("new"))), "new")
})

test_that("a cached function gets no expired result through a view of a cache that is not ours", {
  skip_if_not_installed("cachem")
  inner <- cachem::cache_mem()
  f <- function() stats::runif(1)
  first <- cached(f, inner, ttl = 0)()
  expect_false(cached(f, cache_readonly(inner))() == first)
})
