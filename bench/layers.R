# Layered caches, beside cachem's.

# `layers` are calls of constructors, which both packages have.
layered_by <- function(package, layers) {
  eval(as.call(c(quote(cache_layered), layers)), asNamespace(package))
}

# `make_round(cache)` gives a function that makes `per` calls.
time_layers <- function(layers, make_round, per) {
  caches <- lapply(c("cachers", "cachem"), layered_by, layers)
  take_turns(lapply(caches, make_round), rounds = 61, per = per)
}

local({
  keys <- hash_keys(100)
  value <- small_value()
  reading <- function(asked) {
    function(x) {
      filled(x, keys)
      function() for (key in asked) x$get(key)
    }
  }
  many <- sample(keys, 4000, replace = TRUE)
  in_memory <- alist(cache_mem(), cache_mem())
  over_disk <- alist(cache_mem(), cache_disk())

  section("Layers")
  report_speed("hit in memory over disk", time_layers(over_disk, reading(many), 4000), 4)
  report_speed("hit in disk over disk", time_layers(alist(cache_disk(), cache_disk()), reading(many[1:300]), 300), 4)
  # Emptying the top layer is timed too, once for each 100 hits.
  report_speed("hit on disk, copied into memory", at_least = 6, time_layers(over_disk, per = 100, function(x) {
    top <- filled(x, keys)$get_caches()[[1L]]
    function() {
      top$reset()
      for (key in keys) x$get(key)
    }
  }))
  report_speed("set through two memory layers", at_least = 4, time_layers(in_memory, per = 1000, function(x) {
    function() for (key in many[1:1000]) x$set(key, value)
  }))
  report_speed("miss through two memory layers", time_layers(in_memory, reading(hash_keys(2000)), 2000), 4)

  section("Layers, beside the top one alone", c("layered", "plain", "times the cost"))
  for (top in c("cache_mem", "cache_disk")) {
    asked <- if (top == "cache_mem") many else many[1:300]
    caches <- list(layered_by("cachers", list(call(top), call("cache_disk"))), getExportedValue("cachers", top)())
    times <- take_turns(lapply(caches, reading(asked)), rounds = 61, per = length(asked))
    report_cost(sprintf("hit in %s", if (top == "cache_mem") "memory" else "disk"), times, 2)
  }
})
