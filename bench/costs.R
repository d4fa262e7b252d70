# Eviction by cost beside LRU: on traces, in the time of a call, and on real work.

source("bench/traces.R")
traces <- read_traces(Sys.getenv("TRACES"))
percents <- c(2, 5, 20)
# At each of those sizes: 0.01 above the share that the ranks reach alone, with no comparison to LRU.
targets <- list(
  web07 = list(drawn = c(0.751, 0.735, 0.761), even = c(0.944, 0.945, 0.974)),
  web12 = list(drawn = c(0.594, 0.61, 0.694), even = c(0.907, 0.874, 0.911)),
  `orm-busy` = list(drawn = c(0.761, 0.69, 0.653), even = c(0.969, 0.975, 0.933)),
  `orm-night` = list(drawn = c(0.584, 0.555, 0.532), even = c(0.976, 1.006, 0.75))
)
other_targets <- list(drawn = rep(NA, 3L), even = rep(1.03, 3L))

# The cost of the misses among these requests. `value_of` makes a value of a given size.
replay <- compiler::cmpfun(function(cache, work, requests, value_of) {
  spent <- 0
  for (request in requests) {
    key <- work$keys[[request]]
    if (is.null(cache$get(key))) {
      spent <- spent + work$costs[[request]]
      cache$set(key, value_of(work$sizes[[request]]), cost = work$costs[[request]])
    }
  }
  spent
})

capacity <- function(work, percent) floor(sum(work$sizes) * percent / 100)

in_memory <- function(evict, work, percent) {
  cache <- cachers::cache_mem(capacity(work, percent), evict = evict, missing = NULL, size_fn = identity)
  replay(cache, work, work$requests, identity)
}

# The processes take turns of five requests, so that the trace keeps its order.
on_disk <- function(evict, work, processes) {
  cache <- cachers::cache_disk(max_size = capacity(work, 5), evict = evict, missing = NULL, compress = FALSE)
  on.exit(cache$destroy())
  padded <- function(size) raw(max(0, size - 100))
  if (processes == 1L) {
    return(replay(cache, work, work$requests, padded))
  }
  cluster <- parallel::makeCluster(processes, master = "127.0.0.1")
  on.exit(parallel::stopCluster(cluster), add = TRUE)
  exported <- list(replay = replay, take_turn = function(requests) replay(cache, work, requests, padded))
  parallel::clusterExport(cluster, names(exported), list2env(exported))
  turns <- split(work$requests, (seq_along(work$requests) - 1L) %/% 5L)
  sum(vapply(seq_along(turns), function(turn) {
    parallel::clusterCall(cluster[turn %% processes + 1L], "take_turn", turns[[turn]])[[1L]]
  }, 0))
}

report_share <- function(work, spent, at_most = NA) {
  shown <- paste(format(round(spent), big.mark = ",", trim = TRUE), "s")
  report(work, shown[[1L]], shown[[2L]], spent[[1L]] / spent[[2L]], at_most = at_most)
}

policies <- c("cost", "lru")
section("Cost of the misses in memory", c("by cost", "LRU", "share"))
for (name in names(traces)) {
  at_most <- if (name %in% names(targets)) targets[[name]] else other_targets
  for (draw in names(at_most)) {
    work <- drawn_work(traces[[name]], is_even = draw == "even")
    labels <- paste0(name, ", ", percents, "%", if (draw == "even") ", equal costs and sizes")
    for (at in seq_along(percents)) {
      report_share(labels[[at]], vapply(policies, in_memory, 0, work, percents[[at]]), at_most[[draw]][[at]])
    }
  }
}

section("Share of LRU's cost on disk, for 75,000 requests at 5%", c("four processes", "one", "part of the gain"))
for (name in names(traces)) {
  work <- drawn_work(utils::head(traces[[name]], 75000L))
  shares <- c(on_disk("cost", work, 4L), on_disk("cost", work, 1L)) / on_disk("lru", work, 1L)
  report(name, round(shares[[1L]], 3), round(shares[[2L]], 3), (1 - shares[[1L]]) / (1 - shares[[2L]]), at_least = 0.9)
}

# Room for 100 entries, and 20 days of 2,000 requests, each day for new keys.
rotating <- function(costs_of_a_day) {
  costs <- sapply(1:20, costs_of_a_day)
  requests <- rep(0:19 * nrow(costs), each = 2000L) + sample.int(nrow(costs), 40000L, replace = TRUE)
  list(requests = requests, keys = paste0("k", seq_along(costs)), costs = c(costs), sizes = rep(1, length(costs)))
}

section("Cost of the misses when the keys change each day", c("by cost", "LRU", "share"))
local({
  days <- list(
    "80 keys, of which 16 cost 10 s and the rest 0.2 s" = function(day) rep(c(10, 0.2), c(16, 64)),
    "90 keys of equal cost" = function(day) rep(1, 90),
    "90 keys of log-normal cost" = function(day) stats::rlnorm(90, 0, 1.5),
    "50 keys of log-normal cost" = function(day) stats::rlnorm(50, 0, 1.5),
    "90 keys of heavy-tailed cost" = function(day) 0.1 / stats::runif(90),
    "70 keys of equal cost, which halves each day" = function(day) rep(100 / 2^day, 70),
    "90 keys of equal cost, which halves each day" = function(day) rep(100 / 2^day, 90),
    "90 keys of log-normal cost, which halves each day" = function(day) stats::rlnorm(90, 0, 1.5) * 100 / 2^day,
    "90 keys of log-normal cost, which doubles each day" = function(day) stats::rlnorm(90, 0, 1.5) * 2^day / 1e5,
    # A directory has room for these only between its prunes.
    "110 keys, of which 22 cost 10 s and the rest 0.2 s" = function(day) rep(c(10, 0.2), c(22, 88)),
    "118 keys of log-normal cost" = function(day) stats::rlnorm(118, 0, 1.5)
  )
  constructors <- list(memory = cachers::cache_mem, disk = cachers::cache_disk)
  for (name in names(days)) {
    work <- rotating(days[[name]])
    for (kind in names(constructors)) {
      caches <- lapply(policies, function(evict) constructors[[kind]](max_n = 100, evict = evict, missing = NULL))
      report_share(paste0(kind, ", ", name), vapply(caches, replay, 0, work, work$requests, identity), 1.1)
    }
  }
})

# Rounds are short, so that most of them have no garbage collection in them.
time_calls <- function(constructor, entries, count) {
  keys <- hash_keys(entries)
  costs <- stats::rlnorm(1000, 0, 1.5)
  value <- small_value()
  caches <- lapply(policies, function(evict) constructor(max_size = Inf, max_n = entries, evict = evict))
  for (at in seq_along(keys)) for (x in caches) x$set(keys[[at]], value, cost = costs[[at %% 1000 + 1]])
  time <- function(make_round) take_turns(lapply(caches, make_round), rounds = 61, per = count)
  hits <- time(function(x) {
    asked <- replicate(62, sample(keys, count, replace = TRUE), simplify = FALSE)
    function() {
      for (key in asked[[1L]]) x$get(key)
      asked <<- asked[-1L]
    }
  })
  # A miss comes first, as it does in use, so that the cost is learned.
  sets <- time(function(x) {
    new_keys <- key_supply(count, 62)
    function() for (key in new_keys()) list(x$get(key), x$set(key, value))
  })
  given <- time(function(x) {
    new_keys <- key_supply(count, 62)
    cost <- if (x$info()$evict == "cost") 1
    function() for (key in new_keys()) x$set(key, value, cost = cost)
  })
  for (x in caches) x$reset()
  list("hit" = hits, "miss, and a set that evicts" = sets, "set that evicts" = given)
}

section("Time of a call", c("by cost", "LRU", "times the cost"))
for (entries in c(1e3, 1e5)) {
  for (kind in c("memory", "disk")) {
    constructor <- if (kind == "memory") cachers::cache_mem else cachers::cache_disk
    times <- time_calls(constructor, entries, if (kind == "memory") 500 else 160)
    shown <- format(entries, big.mark = ",", scientific = FALSE)
    for (call in names(times)) report_cost(sprintf("%s %s, %s entries", kind, call, shown), times[[call]], 1.5)
  }
}

# Nothing is simulated here: the calls do their work, and the cache times them by itself.
real_work <- function(kind, number) {
  stones <- ggplot2::diamonds[seq(number, 50000L, by = 4L), ]
  if (kind == "model") {
    stats::coef(stats::glm(price ~ splines::ns(carat, 4) + cut + color, stats::Gamma("log"), stones))
  } else if (kind == "plot") {
    file <- withr::local_tempfile()
    withr::with_png(file, plot(stones$carat, stones$price, pch = "."), width = 240, height = 200)
    readBin(file, "raw", file.size(file))
  } else {
    tapply(stones$price, stones$cut, mean)
  }
}

section("1,500 memoised calls of 20 fits, 20 plots and 160 summaries", c("by cost", "cachem", "times as fast"))
local({
  calls <- data.frame(kind = rep(c("model", "plot", "summary"), c(20, 20, 160)), number = 1:200)[sample.int(200L), ]
  calls <- calls[sample.int(200L, 1500L, replace = TRUE, prob = (1:200)^-0.6), ]
  caches <- list(cachers::cache_mem(max_size = 1e5, evict = "cost"), cachem::cache_mem(max_size = 1e5))
  Map(real_work, c("model", "plot"), 1L)
  report_speed("wall clock, with room for 100 kB", vapply(caches, function(cache) {
    system.time(Map(memoise::memoise(real_work, cache = cache), calls$kind, calls$number))[["elapsed"]]
  }, 0))
})
