# Different caches and connections have different keys, and like ones have the same.

# nolint start: object_usage_linter.

test_that("a cache that the code reads counts by its entries, or else by where it is", {
  skip_if_not_installed("cachem")
  makers <- alist(cache_mem(), cachem::cache_mem(), cache_layered(cache_mem(), cache_mem()), cache_mem(copy = TRUE))
  with_user <- function(store, user) list(store$set("user", user), store)[[2L]]
  for (maker in makers) {
    for (reader in alist(store$get("user"), lookup("user"), given$get("user"))) {
      eval(bquote(expect_follows(
        c(store <- with_user(.(maker), "ann"), lookup <- store$get, f <- function(given = NULL) .(reader)), g(store),
        store$set("user", "bob"), c(store <- with_user(.(maker), "cy"), lookup <- store$get),
        scope = program(NULL, with_user = with_user)
      )))
    }
  }
  expect_follows(
    c(store <- with_user(cache_disk(), "ann"), f <- function() store$get("user")), g(),
    store <- with_user(cache_disk(), "bob"), scope = program(NULL, with_user = with_user)
  )
})

test_that("a cache that the code fills, or that holds the function's own results, stops no hits", {
  fillers <- alist(
    store$get_or_set(k, nchar(k)), store$set("last", k), if (!store$exists(k)) store$set(k, 1) else -store$get(k)
  )
  for (filler in fillers) {
    p <- program(filler = filler, {
      store <- cache_mem()
      g <- cached(cache = store, eval(bquote(function(k) {
        .(filler)
        ran(nchar(k))
      })))
    })
    expect_silent(values <- vapply(c("a", "bb", "a", "bb"), p$g, 0L, USE.NAMES = FALSE))
    expect_identical(c(values, p$runs), c(1, 2, 1, 2, 2), label = deparse1(filler))
  }
})

# Opens connections that end with the test, and runs statements on each.
local_opener <- function(connect, frame = parent.frame()) {
  force(frame)
  function(...) {
    con <- connect()
    withr::defer(DBI::dbDisconnect(con), frame)
    for (statement in c(...)) DBI::dbExecute(con, statement)
    con
  }
}

first_value <- function(con, sql) {
  as.character(DBI::dbGetQuery(con, sql)[[1L]][[1L]])
}

# Each element of `settings` has statements that make `sql` give that element's name.
expect_told_apart <- function(connect, sql, settings) {
  open <- local_opener(connect)
  p <- program(first_value = first_value, sql = sql, cache = cache_mem(), {
    given <- cached(function(con) first_value(con, sql), cache)
    around <- function(con) cached(function() first_value(con, sql), cache)
  })
  one <- open()
  held <- p$around(one)
  for (name in names(settings)) {
    con <- open(settings[[name]])
    for (statement in settings[[name]]) DBI::dbExecute(one, statement)
    testthat::expect_identical(c(p$given(con), p$around(con)(), p$given(one), held()), rep(name, 4L), label = sql)
  }
  invisible(p)
}

test_databases("connections with other temporary tables have other results", function(database, kind) {
  making <- function(name) {
    c(
      if (kind == "postgres") "SET client_min_messages = error", "DROP TABLE IF EXISTS mine",
      sprintf("CREATE TEMPORARY TABLE mine AS SELECT '%s' AS name", name)
    )
  }
  settings <- list(ann = making("ann"), bob = making("bob"))
  expect_told_apart(database$connector(), "SELECT name FROM mine", settings)
})

test_databases("like connections share results, and a call's own tables stop no hits", function(database, kind) {
  open <- local_opener(database$connector())
  p <- program(first_value = first_value, new_table = new_table, {
    plain <- cached(function(con) ran(first_value(con, "SELECT 1")))
    making <- cached(ignore = "table", function(con, n, table) {
      DBI::dbExecute(con, sprintf("CREATE TEMPORARY TABLE %s AS SELECT %d AS n", table, n))
      ran(first_value(con, paste("SELECT n FROM", table)))
    })
  })
  expect_identical(c(p$plain(open()), p$plain(open()), p$runs), c("1", "1", "1"))
  con <- open()
  expect_silent(values <- vapply(c(1, 2, 1, 2), function(n) p$making(con, n, new_table()), ""))
  expect_identical(c(values, p$runs), c("1", "2", "1", "2", "3"))
})

test_databases("role, path and settings count", kinds = intersect(dbi_kinds, "postgres"), function(database, kind) {
  connect <- database$connector()
  open <- local_opener(connect)
  names <- `names<-`(c(new_table(), new_table()), c("ann", "bob"))
  for (name in names(names)) {
    open(sprintf(c("CREATE SCHEMA %s", "CREATE ROLE %s"), names[[name]]))
    open(sprintf("CREATE TABLE %s.pay AS SELECT '%s'::text AS name", names[[name]], name))
  }
  each <- function(template, values = names) lapply(values, sprintf, fmt = template)
  p <- expect_told_apart(connect, "SELECT name FROM pay", each("SET search_path = %s"))
  expect_true(cache_of(p$given)$exists(open(each("SET search_path = %s")$ann)))
  expect_told_apart(connect, "SELECT current_user::text", each("SET ROLE %s", `names<-`(names, names)))
  users <- each("SET app.visitor = '%s'", c(ann = "ann", bob = "bob"))
  expect_told_apart(connect, "SELECT current_setting('app.visitor')", users)
  open(sprintf("CREATE VIEW %s.mine AS SELECT current_setting('app.tenant')", names[[1L]]))
  expect_told_apart(
    connect, sprintf("SELECT * FROM %s.mine", names[[1L]]),
    lapply(users, sub, pattern = "visitor", replacement = "tenant")
  )

  con <- open()
  g <- cached(function(path) DBI::dbExecute(con, paste("SET search_path =", path)))
  expect_message(g(names[[1L]]), "changes the settings of a connection", class = "cachers_message_uncached")
})

test_databases("user variables count", kinds = intersect(dbi_kinds, "mariadb"), function(database, kind) {
  expect_told_apart(database$connector(), "SELECT CAST(@who AS CHAR)", list(a = "SET @who = 'a'", b = "SET @who = 'b'"))
})

viewing <- function(name) {
  c("DROP VIEW IF EXISTS mine", sprintf("CREATE TEMPORARY VIEW mine AS SELECT '%s'", name))
}

test_that("temporary views count, and a closed connection still gives its hits", {
  skip_if_not_installed("RSQLite")
  connect <- sqlite_connector(withr::local_tempfile())
  p <- expect_told_apart(connect, "SELECT * FROM mine", list(ann = viewing("ann"), bob = viewing("bob")))
  con <- connect()
  lapply(viewing("cy"), DBI::dbExecute, conn = con)
  expect_identical(c(p$given(con), list(DBI::dbDisconnect(con), p$given(con))[[2L]]), c("cy", "cy"))
})

test_with("pool", "a pool counts by what it sets on its connections", {
  connect <- sqlite_connector(withr::local_tempfile())
  g <- program(first_value = first_value, g <- cached(function(con) first_value(con, "SELECT * FROM mine")))$g
  for (name in c("di", "ed", "di")) {
    pool <- pool::poolCreate(function() list(con <- connect(), lapply(viewing(name), DBI::dbExecute, conn = con))[[1L]])
    expect_identical(g(pool), name)
    pool::poolClose(pool)
  }
  expect_identical(cache_of(g)$stats()$hits, 1)
})

test_with("duckdb", "DuckDB's schema and temporary tables count", {
  connect <- function() DBI::dbConnect(duckdb::duckdb())
  making <- function(name) sprintf(c("CREATE SCHEMA %1$s", "CREATE TABLE %1$s.pay AS SELECT '%1$s'", "USE %1$s"), name)
  expect_told_apart(connect, "SELECT * FROM pay", list(ann = making("ann"), bob = making("bob")))
  making <- function(name) sprintf("CREATE OR REPLACE TEMPORARY TABLE pay AS SELECT '%s'", name)
  expect_told_apart(connect, "SELECT * FROM pay", list(ann = making("ann"), bob = making("bob")))
})

# nolint end
