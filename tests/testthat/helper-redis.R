# Redis servers of the tests' own, on free loopback ports.

redis_program <- function(role) {
  program <- Sys.getenv(paste0("CACHERS_REDIS_", toupper(role)))
  if (nzchar(program)) program else paste0("redis-", role)
}

skip_without_redis <- function() {
  testthat::skip_on_os("windows")
  programs <- c(redis_program("server"), redis_program("cli"), "openssl")
  testthat::skip_if_not(all(nzchar(Sys.which(programs))), "Redis is not installed")
}

# Gives the server's port, folder and process, and functions to talk to it and to start it again.
# A port is only ever used once our own server has said that it listens there.
start_redis <- function(options = character(), tls = NULL) {
  dir <- tempfile("redis-", "/tmp")
  dir.create(dir, mode = "0700")
  server <- new.env()
  server$dir <- dir
  server$socket <- file.path(dir, "socket")
  server$launch <- function() {
    log <- tempfile("log-", dir)
    listen <- if (is.null(tls)) c("--port", server$port) else c("--port", 0, "--tls-port", server$port, tls)
    server$process <- processx::process$new(redis_program("server"), c(
      "--bind", "127.0.0.1", listen, "--unixsocket", server$socket, "--dir", dir, "--save", "", options
    ), stdout = log, stderr = "2>&1")
    wait_until(!server$process$is_alive() || any(grepl("ready to accept", tolower(readLines(log, warn = FALSE)))))
    server$process$is_alive()
  }
  server$cli <- function(...) {
    output <- processx::run(redis_program("cli"), c("-s", server$socket, "--no-auth-warning", ...), timeout = 120)
    strsplit(output$stdout, "\r?\n")[[1L]]
  }
  server$stop <- function() {
    server$process$kill()
    unlink(dir, recursive = TRUE)
  }
  for (attempt in 1:20) {
    server$port <- candidate_port()
    server$address <- paste0("127.0.0.1:", server$port)
    server$url <- paste0(if (is.null(tls)) "redis://" else "rediss://", server$address)
    if (server$launch()) {
      return(server)
    }
  }
  stop(
    "redis-server did not start: ", paste(readLines(list.files(dir, "^log", full.names = TRUE)[[1L]]), collapse = "\n")
  )
}

local_redis <- function(..., frame = parent.frame()) {
  skip_without_redis()
  server <- start_redis(...)
  withr::defer(server$stop(), frame)
  server
}

# Three primaries, each with a replica.
start_cluster <- function() {
  options <- c("--cluster-enabled", "yes", "--cluster-node-timeout", "1500", "--repl-diskless-sync-delay", "0")
  nodes <- replicate(6L, start_redis(c(options, "--cluster-replica-validity-factor", "0")))
  addresses <- vapply(nodes, function(node) node$address, "")
  processx::run(
    redis_program("cli"), c("--cluster", "create", addresses, "--cluster-replicas", "1", "--cluster-yes"), timeout = 120
  )
  is_ready <- function(node) {
    "cluster_state:ok" %in% node$cli("cluster", "info") &&
      sum(grepl("slave", node$cli("cluster", "nodes"))) == 3L &&
      any(grepl("master_link_status:up|state=online", node$cli("info", "replication")))
  }
  wait_until(all(vapply(nodes, is_ready, NA)))
  list(nodes = nodes, url = nodes[[1L]]$url, stop = function() for (node in nodes) node$stop())
}

# A cluster with no replicas, whose nodes never give each other up. The last `empty` ones have no slots.
local_shards <- function(count, options = character(), tls = NULL, empty = 0L, frame = parent.frame()) {
  testthat::skip_on_cran()
  options <- c("--cluster-enabled", "yes", "--cluster-node-timeout", "600000", options)
  nodes <- lapply(seq_len(count + empty), function(number) local_redis(options, tls, frame = frame))
  # In the order in which the cache scans them.
  nodes <- nodes[order(vapply(nodes, function(node) node$port, 0L))]
  slots <- split(0:16383, cut(0:16383, seq(-1, 16383, length.out = count + 1L)))
  for (number in seq_along(nodes)) {
    nodes[[number]]$id <- nodes[[number]]$cli("cluster", "myid")
    nodes[[number]]$cli("cluster", "set-config-epoch", number)
    if (number <= count) nodes[[number]]$cli("cluster", "addslots", slots[[number]])
    for (other in nodes[seq_len(number - 1L)]) other$cli("cluster", "meet", "127.0.0.1", nodes[[number]]$port)
  }
  is_ready <- function(node) {
    "cluster_state:ok" %in% node$cli("cluster", "info") &&
      sum(grepl("master", node$cli("cluster", "nodes"))) == length(nodes)
  }
  wait_until(all(vapply(nodes, is_ready, NA)))
  nodes
}

# Moves the keys of one of `from`'s slots, and leaves the slot in the middle of its move. Gives the slot.
begin_migration <- function(from, to, key = from$cli("randomkey")) {
  slot <- from$cli("cluster", "keyslot", key)
  to$cli("cluster", "setslot", slot, "importing", from$cli("cluster", "myid"))
  from$cli("cluster", "setslot", slot, "migrating", to$cli("cluster", "myid"))
  from$cli("migrate", "127.0.0.1", to$port, "", "0", "60000", "keys", from$cli("cluster", "getkeysinslot", slot, "99"))
  slot
}

key_counts <- function(nodes) {
  vapply(nodes, function(node) as.integer(node$cli("dbsize")), 0L)
}

shared_redis_server <- function(kind = "single") {
  skip_without_redis()
  shared_server(paste("redis", kind), if (kind == "cluster") start_cluster else start_redis)
}

shared_redis_cache <- function(..., prefix = basename(tempfile("test")), kind = "single") {
  cache_redis(shared_redis_server(kind)$url, prefix, ..., cluster = kind == "cluster", on_error = "stop", timeout = 10)
}

# A number from the server's `INFO`. For a command, such as "cmdstat_get", it is the count of calls.
statistic <- function(server, name) {
  line <- grep(paste0("^", name, ":"), server$cli("info", "everything"), value = TRUE)
  sum(as.double(sub("^[^:]*:[a-z=]*([0-9]+).*", "\\1", line)))
}

numbered <- function(count) {
  stats::setNames(as.list(seq_len(count)), paste0("k", seq_len(count)))
}

# Gives the value of `code`, and the warnings that came with it.
with_warnings <- function(code) {
  warnings <- list()
  value <- withCallingHandlers(code, warning = function(condition) {
    warnings <<- c(warnings, list(condition))
    invokeRestart("muffleWarning")
  })
  list(value = value, warnings = warnings)
}

expect_one_warning <- function(code, kind, pattern) {
  outcome <- with_warnings(code)
  classes <- vapply(outcome$warnings, function(condition) class(condition)[[1L]], "")
  testthat::expect_identical(classes, paste0("cachers_warning_", kind))
  for (condition in outcome$warnings) testthat::expect_match(conditionMessage(condition), pattern, fixed = TRUE)
  invisible(outcome$value)
}

# The rights of the ACL user in the deployment vignette, as options for a server.
vignette_user <- function() {
  homes <- testthat::test_path("..", "..", c("vignettes", "00_pkg_src/cachers/vignettes"))
  files <- Filter(file.exists, file.path(c(homes, system.file("doc", package = "cachers")), "deployment.Rmd"))
  testthat::skip_if(length(files) == 0L, "The vignettes are not installed")
  strsplit(paste0("--", grep("^user sales ", readLines(files[[1L]]), value = TRUE)), " ")[[1L]]
}

elapsed <- function(code) {
  system.time(code, gcFirst = FALSE)[["elapsed"]]
}
