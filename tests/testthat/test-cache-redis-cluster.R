# Redis Cluster.

skip_without_redis()

test_that("a cluster is used through its redirections and its failovers", {
  skip_on_cran()
  cluster <- start_cluster()
  withr::defer(cluster$stop())
  nodes <- cluster$nodes
  cache <- cache_redis(cluster$url, cluster = TRUE, timeout = 1)
  values <- numbered(200)
  cache$mset(values)
  expect_true(all(key_counts(nodes[1:3]) > 30L))
  expect_cachers_error(cache_redis(cluster$url)$mget(names(values)), "argument", "`cluster` must be `TRUE`")

  # Moves one key's slot from the first primary to the second, reading at each stage.
  slot <- begin_migration(nodes[[1L]], nodes[[2L]])
  expect_identical(cache$mget(names(values)), values)
  for (node in nodes[c(2L, 1L, 3L)]) node$cli("cluster", "setslot", slot, "node", nodes[[2L]]$cli("cluster", "myid"))
  expect_identical(cache$mget(names(values)), values)
  expect_length(grep("^errorstat_(ASK|MOVED)", nodes[[1L]]$cli("info", "errorstats")), 2L)

  # The node in the URL dies, and then another freezes.
  wait_until(sum(key_counts(nodes[4:6])) == 200L)
  for (harm in list(nodes[[1L]]$process$kill, nodes[[3L]]$process$suspend)) {
    harm()
    expect_one_warning(cache$mget(names(values)), "unavailable", "is unavailable")
    suppressWarnings(wait_until(identical(cache$mget(names(values)), values)))
    suppressWarnings(wait_until(cache$mset(values) && cache$size() == 200L))
  }
  cache$reset()
  expect_identical(cache$keys(), character())
})

for (outage in c("down", "frozen")) {
  test_that(paste("a shard that is", outage, "leaves the others on, for old and new processes"), {
    nodes <- local_shards(3L)
    urls <- vapply(nodes, function(node) node$url, "")
    cache <- cache_redis(urls, cluster = TRUE)
    values <- numbered(150)
    cache$mset(values)
    lost <- sub("cachers:", "", nodes[[1L]]$cli("keys", "*"))
    kept <- values[setdiff(names(values), lost)]
    if (outage == "down") nodes[[1L]]$process$kill() else nodes[[1L]]$process$suspend()

    results <- expect_one_warning(list(
      unlist(cache$mget(names(values), NULL)), unlist(sapply(names(values), cache$get, missing = NULL)),
      cache$mset(values), cache$mset(kept), cache$keys(), cache$stats()[c("sets", "n")]
    ), "unavailable", nodes[[1L]]$address)
    totals <- list(sets = 150 + 2 * length(kept), n = NA_integer_)
    listed <- sort(names(kept), method = "radix")
    expect_identical(results, list(unlist(kept), unlist(kept), FALSE, TRUE, listed, totals))

    withr::local_envvar(REDIS_URL = paste(urls, collapse = ", "))
    for (newcomer in list(round_trip(cache), cache_redis(cluster = TRUE))) {
      expect_identical(expect_silent(newcomer$mget(names(kept))), kept)
    }
    expect_cachers_error(cache$reset(), "unavailable", nodes[[1L]]$address)
    expect_identical(key_counts(nodes[-1L]), c(0L, 0L))
  })
}

test_that("reset() leaves nothing while a slot moves to a new node, and needs the right `cluster`", {
  reticent <- c("--user", "app", "on", "nopass", "~*", "+@all", "-cluster", "+cluster|slots")
  blind <- c("--user", "blind", "on", "nopass", "~*", "+@all", "-cluster")
  nodes <- local_shards(1L, c(reticent, blind), empty = 1L)
  open_as <- function(user, ...) cache_redis(paste0("redis://", user, ":x@", nodes[[1L]]$address), ..., timeout = 30)
  cache <- open_as("app", cluster = TRUE)
  single <- cache_redis(nodes[[1L]]$url)
  expect_identical(list(single$mset(numbered(20)), single$reset(), single$size()), list(TRUE, TRUE, 0L))

  cache$mset(numbered(20))
  begin_migration(nodes[[1L]], nodes[[2L]])
  expect_cachers_error(single$reset(), "argument", "`cluster` must be `TRUE`")
  privileged <- cache_redis(nodes[[1L]]$url, cluster = TRUE, timeout = 30)
  for (resetter in list(privileged, cache)) {
    cache$mset(numbered(20))
    expect_identical(list(key_counts(nodes), privileged$size()), list(c(19L, 1L), 20L))
    resetter$reset()
    expect_identical(key_counts(nodes), c(0L, 0L))
  }

  for (node in nodes) node$cli("cluster", "delslots", 8000:9000)
  nodes[[2L]]$cli("cluster", "addslots", 8000:9000)
  wait_until(all(vapply(nodes, function(node) "cluster_state:ok" %in% node$cli("cluster", "info"), NA)))
  for (call in alist(single$reset(), single$keys(), open_as("app")$reset(), open_as("blind")$reset())) {
    expect_cachers_error(eval(call), "argument", "`cluster` must be `TRUE`")
  }
  expect_cachers_error(cache_redis(local_redis()$url, cluster = TRUE)$get("a"), "argument", "must be `FALSE`")
})

test_that("reset() finds a key that moves to a node that it has already scanned", {
  nodes <- local_shards(2L)
  cache <- cache_redis(nodes[[1L]]$url, cluster = TRUE, timeout = 60)
  cache$mset(numbered(30))
  # Clients reach both nodes through proxies, and scan them in the order of those ports.
  proxies <- lapply(nodes, local_proxy, frame = environment())
  ports <- vapply(proxies, function(proxy) sub(".*:", "", proxy$address), "")
  for (number in 1:2) nodes[[number]]$cli("config", "set", "cluster-announce-port", ports[[number]])
  wait_until(all(vapply(nodes, function(node) all(ports %in% node$cli("cluster", "slots")), NA)))
  first <- which.min(as.integer(ports))
  last <- 3L - first

  proxies[[last]]$obey("SCAN 0 hold")
  resetter <- local_process(function(cache) cache$reset(), cache)
  wait_until(proxies[[last]]$count("hold") == 1L)
  begin_migration(nodes[[last]], nodes[[first]])
  proxies[[last]]$obey()
  expect_true(result_of(resetter))
  expect_identical(key_counts(nodes), c(0L, 0L))
})

test_that("reset() leaves no key behind where the nodes give \"?\" as their endpoint", {
  nodes <- local_shards(3L)
  for (node in nodes) {
    answer <- node$cli("config", "set", "cluster-preferred-endpoint-type", "hostname")
    skip_if_not(identical(answer, "OK"), "This server is older than Redis 7")
  }
  expect_identical(sum(nodes[[1L]]$cli("cluster", "slots") == "?"), 3L)
  cache <- cache_redis(nodes[[1L]]$url, "unnamed", cluster = TRUE, on_error = "stop")
  cache$mset(numbered(60))
  expect_true(all(key_counts(nodes) > 0L))
  expect_setequal(cache$keys(), names(numbered(60)))
  expect_true(cache$reset())
  expect_identical(key_counts(nodes), rep(0L, 3L))
})
