# Seeing what is in a cache: `entries()`, `summary()`, and `cache_of()`.

test_kinds("entries() names the function of each result, and summary() adds them up, in any process", function(make) {
  p <- program(cache = make(), {
    slow <- function(x) c(x, Sys.sleep(0.03))
    first <- cachers::cached(slow, cache)
    second <- cachers::cached(function(x) x, cache)
  })
  within_program(p, list(first("a secret"), first("b"), second(1), cache$set("plain", 1)))
  hits <- p$cache$stats()$hits
  look <- function(cache) list(cache$entries(), summary(cache))
  seen <- if (inherits(p$cache, "cache_mem")) in_process(look, p$cache) else look(round_trip(p$cache))
  entries <- seen[[1L]]
  expect_identical(names(entries), c("key", "size", "written", "used", "expires", "cost", "fn"))
  expect_identical(sort(entries$fn, na.last = TRUE), c("second", "slow", "slow", NA))
  expect_identical(is.na(entries$cost), is.na(entries$fn))
  table <- seen[[2L]]
  expect_identical(table[c("fn", "entries")], data.frame(fn = c("slow", "second"), entries = 2:1))
  of_slow <- entries[entries$fn %in% "slow", ]
  expect_equal(
    as.list(table[1L, c("bytes", "last_used")]), list(bytes = sum(of_slow$size), last_used = max(of_slow$used))
  )
  expect_gte(table$seconds[[1L]], 0.06)
  expect_identical(p$cache$stats()$hits, hits)
})

test_that("another process learns the names without reading a value, and finds no argument", {
  dir <- withr::local_tempdir()
  p <- program(cache = cache_disk(dir, write_fn = saveRDS), {
    count <- cachers::cached(function(text) nchar(text), cache, tags = ~text)
    fits <- list(root = sqrt)
    in_list <- cachers::cached(fits$root, cache)
  })
  within_program(p, list(lapply("a secret", count), in_list(4)))
  names <- in_process(function(dir) summary(cache_disk(dir, read_fn = function(path) quit(status = 1L)))$fn, dir)
  expect_setequal(names, c("count", "fits$root"))
  files <- list.files(dir, "[.](rds|record)$", all.files = TRUE, recursive = TRUE, full.names = TRUE)
  expect_length(grepRaw("secret", serialize(lapply(files, readRDS), NULL)), 0L)
})

test_that("an empty cache has an empty summary", {
  expect_identical(
    summary(cache_mem()),
    data.frame(
      fn = character(), entries = integer(), bytes = double(), seconds = double(), last_used = .POSIXct(double())
    )
  )
})

test_kinds("cache_of() marks the results of older code, and prunes those alone", function(make) {
  p <- program(cache = make(), {
    rate <- function() 1
    total <- function(x) x * rate()
    g <- cachers::cached(total, cache)
    written <- cachers::cached(function(x) x, cache)
  })
  within_program(p, {
    list(g(1), g(2), written(1), cache$set("plain", 1))
    rate <- function() 2
    written <- cachers::cached(function(x) -x, cache)
    list(g(1), written(1))
  })
  expect_identical(sort(cache_of(p$g)$entries()$outdated), c(FALSE, TRUE, TRUE))
  expect_output(print(cache_of(p$g)), "<cache of total>.*Results: 3, .* 2 of older code.*Calls: +3, with 0 hits")
  expect_identical(c(cache_of(p$g)$prune(), cache_of(p$written)$prune(), p$cache$size()), c(2L, 1L, 3L))
  expect_true(cache_of(p$g)$exists(1) && cache_of(p$written)$exists(1))
}, c("memory", "disk", "layered", "redis", "sqlite"))
