# Redis on loopback, beside the round trip that redis-benchmark measures on the same server.

source("tests/testthat/helper-processes.R")
source("tests/testthat/helper-servers.R")
source("tests/testthat/helper-redis.R")

local({
  server <- start_redis()
  on.exit(server$stop())
  keys <- hash_keys(1000)
  x <- filled(cachers::cache_redis(server$url, on_error = "stop"), keys)

  round_trip <- function() {
    arguments <- c(
      "-h", "127.0.0.1", "-p", server$port, "-c", 1, "-n", 10000, "--csv", "get", paste0("cachers:", keys[[1L]])
    )
    1 / utils::read.csv(text = processx::run("redis-benchmark", arguments)$stdout)$rps
  }
  loop <- function() for (key in keys) x$get(key)
  turns <- replicate(9, c(take_turns(list(loop), rounds = 5, per = length(keys)), round_trip()))

  section("Redis", c("first", "second", "ratio"))
  report_cost(
    "small hit; a round trip of `redis-benchmark -c 1` (times the cost)", apply(turns, 1L, stats::median), 1.5
  )
  report_speed("`mget()` of 1,000 keys; a loop (times as fast)", take_turns(list(function() x$mget(keys), loop), 21), 5)
})
