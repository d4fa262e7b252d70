# The argument `password` of cache_redis().

# The user "app" takes only the newest token, and connections that have signed in go on.
local_tokens <- function(servers) {
  tokens <- list2env(list(count = 0, asked = 0))
  tokens$rotate <- function() {
    tokens$count <- tokens$count + 1
    rules <- c("on", "resetpass", paste0(">t0ken", tokens$count), "~*", "+@all")
    for (server in servers) server$cli("acl", "setuser", "app", rules)
  }
  tokens$ask <- function() {
    tokens$asked <- tokens$asked + 1
    list(user = "app", password = paste0("t0ken", tokens$count))
  }
  tokens$rotate()
  tokens
}

test_that("a string needs no encoding, and takes its user from the URL", {
  password <- "p@ss:/?#% caf\u00e9"
  server <- local_redis()
  hash <- digest::digest(password, "sha256", serialize = FALSE)
  server$cli("acl", "setuser", "app", "on", paste0("#", hash), "~*", "+@all")
  server$cli("config", "set", "requirepass", "other")
  for (url in paste0("redis://", c("app@", "app:old@"), server$address)) {
    for (given in list(password, function() password)) {
      cache <- cache_redis(url, password = given, on_error = "stop")
      expect_identical(filled(cache, "a")$get("a"), "a")
      expect_identical(cache$info()$url, paste0("redis://app@", server$address, "/0"))
      expect_false(any(grepl("p@ss", utils::capture.output(cache, cache$info()), fixed = TRUE)))
    }
  }
  expect_true(cache_redis(server$url, password = "other")$exists("a"))
  expect_cachers_error(cache_redis(server$url, password = "wrong")$get("a"), "denied")
})

test_that("a function is called for each new connection, and a saved cache holds none of its results", {
  server <- local_redis()
  tokens <- local_tokens(list(server))
  cache <- cache_redis(server$url, password = tokens$ask, on_error = "stop")
  expect_identical(tokens$asked, 0)
  filled(cache, letters)
  expect_identical(tokens$asked, 1)
  tokens$rotate()
  server$cli("client", "kill", "user", "app")
  expect_identical(list(cache$get("a"), tokens$asked), list("a", 2))
  expect_length(grepRaw(tokens$ask()$password, serialize(cache, NULL), fixed = TRUE), 0L)
})

test_that("after a refusal the function is called once more", {
  server <- local_redis(c("--requirepass", "right"))
  answers <- c("old", "right", "old", "older", "unused")
  ask <- function() {
    on.exit(answers <<- answers[-1L])
    answers[[1L]]
  }
  expect_true(cache_redis(server$url, password = ask)$set("a", 1))
  expect_cachers_error(cache_redis(server$url, password = ask)$get("a"), "denied", "refused the user name or password")
  expect_identical(answers, "unused")
})

test_that("when the token changes, live connections to all nodes sign in again", {
  nodes <- local_shards(2L)
  tokens <- local_tokens(nodes)
  cache <- filled(cache_redis(nodes[[1L]]$url, cluster = TRUE, password = tokens$ask, on_error = "stop"), letters)
  before <- c(statistic(nodes[[2L]], "cmdstat_auth"), length(nodes[[2L]]$cli("client", "list")))
  tokens$rotate()
  nodes[[1L]]$cli("client", "kill", "user", "app")
  for (round in 1:2) expect_identical(unlist(cache$mget(letters), use.names = FALSE), letters)
  expect_identical(c(statistic(nodes[[2L]], "cmdstat_auth"), length(nodes[[2L]]$cli("client", "list"))), before + 1:0)
})

test_that("a lease outlasts a change of token, before it is taken and while it is held", {
  server <- local_redis()
  tokens <- local_tokens(list(server))
  cache <- filled(cache_redis(server$url, password = tokens$ask, on_error = "stop"), "a")
  is_held_later <- function() is.null(Sys.sleep(1.8)) && server$cli("exists", "cachers:b.lease") == "1"
  tokens$rotate()
  expect_identical(cache$get_or_set("b", c(is_held_later(), {
    tokens$rotate()
    server$cli("client", "kill", "user", "app")
    cache$get("a")
    is_held_later()
  })), c(TRUE, TRUE))
  expect_identical(server$cli("exists", "cachers:b.lease"), "0")
})

test_that("a function may run a program, and its failures and bad results are errors that show no secret", {
  server <- local_redis(c("--requirepass", "right"))
  make <- function(password) cache_redis(server$url, password = password)
  expect_true(within_a_minute(make(function() processx::run("printf", "right")$stdout)$set("a", 1)))
  expect_true(make(function() c("default", "right"))$exists("a"))
  is_down <- TRUE
  cache <- make(function() if (is_down) stop("no login") else "right")
  results <- expect_one_warning(list(cache$get_or_set("b", 2), cache$set("b", 2)), "unavailable", "failed: no login.")
  expect_identical(results, list(2, FALSE))
  is_down <- FALSE
  expect_no_warning(wait_until(cache$exists("a")))
  for (bad in list(NULL, "", NA_character_, 1, c("s3cret", "b", "c"), list(token = "s3cret"))) {
    error <- expect_cachers_error(make(function() bad)$get("a"), "callback", "`password` must give")
    expect_false(grepl("s3cret", conditionMessage(error)))
  }
  error <- expect_cachers_error(cache_redis(server$url, password = c("s3cret", "b")), "argument", "`password`")
  expect_null(conditionCall(error))
})
