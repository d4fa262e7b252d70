test_that("nothing that is done to a data.table by reference alters a copied entry", {
  skip_if_not_installed("data.table")
  user <- list2env(list(cache = cache_mem(copy = TRUE)), parent = globalenv())
  seen <- expect_silent(evalq(envir = user, {
    f <- memoise::memoise(function() data.table::data.table(v = 1:3), cache = cache)
    for (pass in 1:2) f()[, v := 0L][, w := 1] # nolint: object_usage_linter.
    cache$set("table", f())
    table <- cache$get("table")
    data.table::set(table, j = "new", value = 0)
    list(as.list(f()), names(table), names(cache$take("table")))
  }))
  expect_identical(seen, list(list(v = 1:3), c("v", "new"), "v"))
})

test_that("nothing that is done to an environment alters a copied entry", {
  skip_if_not_installed("R6")
  counter <- local(function(n) function() n <<- n + 1, baseenv())(0)
  object <- R6::R6Class(public = list(n = 0), parent_env = baseenv())$new()
  cache <- cache_mem(copy = TRUE)
  value <- list(counter = counter, object = object, again = object)
  cache$set("a", value)
  for (pass in 1:3) {
    expect_identical(c(value$counter(), value$object$n), c(1, 0))
    value$object$n <- 5
    expect_identical(value$again$n, 5)
    value <- if (pass == 1L) cache$get("a") else round_trip(cache)$mget("a")$a
  }
})

test_that("what is not a value's own is shared by its copies, and goes on working", {
  cache <- cache_mem(copy = TRUE)
  value <- list(routine = C_get$address, cache = cache)
  cache$set("a", value)
  expect_identical(cache$get("a"), value)
  skip_if_not_installed("shiny")
  value$session <- shiny::MockShinySession$new()
  cache$set("a", value)
  expect_identical(cache$get("a"), value)
})

test_that("a value that cannot be copied is an error that changes nothing", {
  cache <- filled(cache_mem(copy = TRUE, size_fn = length), "a")
  deep <- list()
  for (level in seq_len(2 * overflowing_depth())) deep <- list(deep)
  expect_cachers_error(cache$set("a", deep), "value", "nested too deeply")
  expect_identical(cache$get("a"), "a")
  expect_cachers_error(cache_mem(copy = NA), "argument", "`copy`")
})

test_that("a copy counts by what is kept of it", {
  cache <- cache_mem(max_size = 1e7, copy = TRUE)
  for (key in letters[1:5]) cache$set(key, rep(strrep("a", 500), 8000))
  expect_identical(cache$keys(), c("d", "e"))
  expect_gt(cache$key_info("e")$size, 4e6)
})

test_that("a data.table inside a copied list takes a new column", {
  skip_if_not_installed("data.table")
  cache <- cache_mem(copy = TRUE)
  cache$set("a", list(1, inner = list(table = data.table::data.table(v = 1))))
  value <- cache$get("a")
  data.table::set(value$inner$table, j = "new", value = 2)
  expect_named(value$inner$table, c("v", "new"))
})

test_that("each of many pointers comes back as itself", {
  references <- lapply(1:3000, function(number) rlang::new_weakref(globalenv(), number))
  cache <- cache_mem(copy = TRUE)
  cache$set("a", references)
  expect_identical(vapply(cache$get("a"), rlang::wref_value, 0L), 1:3000)
})
