# Size, count and time in cache_dbi().

skip_if_not_installed("RSQLite")

held_by <- function(database, table) {
  unlist(run_sql(database$connector(), paste("SELECT COUNT(*) * 1e0 AS n, SUM(size) * 1e0 AS bytes FROM", table)))
}

test_databases("writes keep the table within a tenth of its limits, and entries in use stay", function(database, kind) {
  withr::local_seed(1)
  for (limits in list(c(n = 200, bytes = Inf), c(n = Inf, bytes = 1e5))) {
    cache <- filled(shared_dbi_cache(kind = kind, max_n = limits[["n"]], max_size = limits[["bytes"]]), "hot")
    for (round in 1:6) {
      for (number in 1:60) cache$set(paste0("k", round, "-", number), stats::runif(60))
      cache$mset(stats::setNames(rep(list(stats::runif(60)), 30L), paste0("m", round, "-", 1:30)))
      expect_identical(cache$get("hot"), "hot")
      expect_lte(max(held_by(database, cache$info()$table) / limits), 1.1)
    }
    cache$prune()
    expect_equal(max(held_by(database, cache$info()$table) / limits), 0.99, tolerance = 0.0102)
    expect_identical(cache$stats()$evictions + cache$size(), 541)
  }
})

test_databases("a crowd that writes, evicts and resets meets no deadlock and no wrong value", function(database, kind) {
  skip_without_forks()
  cache <- shared_dbi_cache(kind = kind, max_n = 25, max_idle = 600)
  counts <- in_process(function(cache) {
    load_driver(cache)
    Reduce(`+`, in_forks(4L, function(number) {
      for (round in 1:15) cache$mset(sapply(paste0("k", sample.int(40L)), whole_value, round, simplify = FALSE))
      crowd_member(cache, 150L)
    }))
  }, cache)
  expect_true(counts[["hits"]] > 10 && counts[["wrong"]] == 0)
  expect_lte(cache$size(), 27L)
})

test_databases("a value over `max_size` is refused with the reason, and is no outage", function(database, kind) {
  cache <- filled(cache_dbi(database$connector(), new_table(), max_size = 1e4), "a")
  large <- sqrt(1:1e4)
  expect_false(expect_one_warning(cache$set("a", large), "not_stored", "`max_size` allows at most 10000 bytes"))
  expect_false(expect_one_warning(cache$mset(list(b = large, c = 1)), "not_stored", "\"b\""))
  expect_cachers_error(cache$set_if_absent("b", large), "value", "too large")
  expect_identical(cache$mget(c("a", "b", "c"), missing = NULL), list(a = "a", b = NULL, c = 1))
})

test_databases("a value over the server's packet is refused, and one just under is stored", function(database, kind) {
  server <- local_server(start_database(kind, "--max-allowed-packet=1M"))
  cache <- cache_dbi(server$connector(), compress = FALSE)
  expect_false(expect_one_warning(cache$set("a", raw(2^20)), "not_stored", "`max_allowed_packet`"))
  expect_true(cache$set("a", raw(2^20 - 5000)) && cache$mset(lapply(numbered(100), function(number) raw(3e4))))
  expect_length(cache$get("a"), 2^20 - 5000)
}, c("mariadb", "mysql"))

test_databases("expiry goes by the times in the row, which are the server's", function(database, kind) {
  cache <- shared_dbi_cache(kind = kind)
  cache$mset(list(a = 1, b = 2), ttl = 600)
  statement <- "UPDATE %s SET written = written - 601, expires = expires - 601 WHERE cache_key = 'a'"
  run_sql(database$connector(), sprintf(statement, cache$info()$table))
  expect_identical(cache$mget(c("a", "b"), missing = NULL), list(a = NULL, b = 2))
  cache$prune()
  expect_identical(list(held_by(database, cache$info()$table)[["n"]], cache$stats()$expirations), list(1, 1))
})

test_databases("the database counts what keys() would list, and prunes without a listing", function(database, kind) {
  writer <- shared_dbi_cache(kind = kind)
  table <- writer$info()$table
  writer$mset(numbered(450), ttl = 600)
  writer$mset(list(endless = 1, old = as.raw(c(2, 8))))
  for (ttl in c(600, 602, 1e8)) {
    for (stale in c(60, Inf)) writer$get_or_set(tolower(sprintf("s%.0f-%s", ttl, stale)), 1, ttl = ttl, stale = stale)
  }
  age <- "UPDATE %s SET written = written - 601, expires = expires - 601 WHERE cache_key <> 'endless'"
  run_sql(database$connector(), sprintf(age, table))
  for (limits in list(list(), list(max_age = 600))) {
    cache <- do.call(shared_dbi_cache, c(list(kind = kind, table = table), limits))
    entries <- cache$entries()
    expect_identical(nrow(entries), if (length(limits) == 0L) 6L else 1L)
    expect_identical(cache$stats()[c("n", "bytes")], list(n = nrow(entries), bytes = sum(entries$size)))
    cache$prune()
    counts <- c(held_by(database, table)[["n"]], cache$stats()$expirations)
    expect_identical(counts, if (length(limits) == 0L) c(8, 450) else c(1, 7))
  }
})

test_that("counting and pruning bring no rows into R", {
  cache <- shared_dbi_cache(kind = "sqlite")
  cache$mset(numbered(300))
  fetched <- 0L
  count <- function(result) fetched <<- max(fetched, NROW(result))
  dbi <- asNamespace("DBI")
  suppressMessages(trace("dbGetQuery", exit = bquote(.(count)(returnValue())), where = dbi, print = FALSE))
  withr::defer(suppressMessages(untrace("dbGetQuery", where = dbi)))
  expect_identical(list(cache$size(), cache$stats()$n, cache$prune()), list(300L, 300L, TRUE))
  expect_output(print(cache), "Entries:  300")
  expect_output(print(cache_layered(cache_mem(), cache)), "Entries:  about 300")
  expect_identical(fetched, 1L)
})

test_databases("a lease lasts for `timeout` and ten minutes at most, and leaves no row", function(database, kind) {
  cache <- shared_dbi_cache(kind = kind)
  lease_length <- function() {
    run_sql(database$connector(), paste("SELECT expires - written AS span FROM", cache$info()$table))$span
  }
  expect_equal(cache$get_or_set("a", lease_length(), timeout = 30), 30, tolerance = 1e-5)
  cache$reset()
  expect_equal(cache$get_or_set("b", lease_length(), timeout = Inf), 600, tolerance = 1e-5)
  try(cache$get_or_set("c", stop("no")), silent = TRUE)
  tryCatch(cache$get_or_set("d", rlang::interrupt()), interrupt = identity)
  expect_identical(run_sql(database$connector(), paste("SELECT cache_key FROM", cache$info()$table))$cache_key, "b")
})
