# A layer with nothing but `get` and `set`.
bare_layer <- function() {
  values <- new.env()
  list(
    get = function(key) get0(key, values, inherits = FALSE, ifnotfound = key_missing()),
    set = function(key, value) assign(key, value, values)
  )
}

test_that("a hit is copied into the layers above, and writes reach all", {
  layers <- list(top = cache_mem(), middle = cache_mem(), bottom = cache_disk())
  cache <- do.call(cache_layered, layers)
  holders <- function(key) unname(vapply(layers, function(layer) layer$exists(key), NA))
  filled(layers$middle, "a")
  filled(layers$bottom, c("b", "c", "d"))
  expect_identical(list(sort(cache$keys()), cache$size(), cache$get_caches()), list(letters[1:4], 4L, layers))
  list(cache$get("a"), cache$get("b"), cache$mget("c"), cache$get_or_set("d", stop("computed")), cache$set("e", 1))
  expect_identical(lapply(letters[1:5], holders), c(list(c(TRUE, TRUE, FALSE)), rep(list(rep(TRUE, 3L)), 4L)))
  list(cache$remove("b"), cache$take("c"))
  expect_false(any(holders("b"), holders("c")))
  cache$reset()
  expect_false(any(holders("a"), holders("e")))
})

test_that("prune reaches every layer that can prune", {
  disk <- cache_disk(max_n = 1, prune_rate = Inf)
  filled(cache_layered(bare_layer(), disk), c("a", "b"))$prune()
  expect_identical(dir(disk$info()$dir), "b.rds")
})

test_that("a layer's own default never ends the search, and a stored NULL is a hit", {
  skip_if_not_installed("cachem")
  tops <- list(
    cache_mem(missing = NULL), cache_mem(missing = stop("top")), cachem::cache_mem(missing = NULL),
    memoryCache(missing = stop, exec_missing = TRUE), cache_layered(cache_mem(), missing = 0),
    cache_readonly(cache_mem(missing = 0)), bare_layer(),
    list(get = function(key) NULL, set = function(key, value) NULL, exists = function(key) FALSE)
  )
  for (top in tops) {
    bottom <- cache_mem()
    bottom$mset(list(a = 1, b = NULL))
    cache <- cache_layered(top, bottom, missing = "none")
    for (pass in 1:2) expect_identical(lapply(c("a", "b", "c"), cache$get), list(1, NULL, "none"))
    expect_identical(cache$mget(c("b", "c")), list(b = NULL, c = "none"))
  }
})

test_that("a layer may be a list, an environment, an R6 object or a reference class", {
  skip_if_not_installed("R6")
  inner <- bare_layer()
  reference <- methods::setRefClass("Layer", where = environment(), fields = list(inner = "list"), methods = list(
    get = function(key) inner$get(key), set = function(key, value) inner$set(key, value)
  ))
  r6 <- R6::R6Class(public = list(get = function(key) inner$get(key), set = function(key, value) inner$set(key, value)))
  for (layer in list(bare_layer(), list2env(bare_layer()), r6$new(), reference$new(inner = bare_layer()))) {
    cache <- cache_layered(cache_mem(max_n = 0), layer)
    cache$mset(list(a = 1))
    expect_identical(list(filled(cache, "b")$get("b"), cache$exists("a"), cache$exists("c")), list("b", TRUE, FALSE))
    expect_output(print(cache), "cache_mem over .*Entries: +unknown")
  }
  expect_cachers_error(cache_layered(cache_mem(), list(get_all = identity, set = identity)), "argument", "Layer 2")
  expect_cachers_error(cache_layered(), "argument")
})

test_that("a call that a layer cannot honour names it and changes nothing", {
  top <- cache_mem()
  cache <- filled(cache_layered(top, bare_layer()), "a")
  calls <- alist(
    cache$remove("a"), cache$reset(), cache$keys(), cache$take("a"), cache$set_if_absent("b", 1), cache$entries(),
    cache$get_or_set("b", 1), cache$key_info("a"), cache$set("a", 2, ttl = 1), cache$mset(list(a = 2), ttl = 1)
  )
  for (call in calls) expect_cachers_error(eval(call), "layer", "Layer 2 (list) can't honour")
  expect_cachers_error(cache$set("a", 2, ttl = 1), "layer", "its `set` method has no `ttl` argument")
  expect_cachers_error(cache_layered(top, bare_layer(), max_idle = 1), "layer", "key_info")
  expect_cachers_error(cache_layered(cache_readonly(top), max_idle = 1), "layer", "read-only")
  expect_identical(top$mget(top$keys()), list(a = "a"))
})

test_that("an entry keeps its deadline when it is copied upwards", {
  for (read in alist(cache$get("a"), cache$mget("a"), cache$get_or_set("a", 0))) {
    for (bottom in list(cache_disk(), custom_disk(max_age = 100), cache_layered(cache_mem()))) {
      top <- cache_mem()
      plain <- bare_layer()
      bottom$set("a", 1, ttl = 500)
      cache <- cache_layered(top, plain, bottom)
      eval(read)
      gap <- as.double(bottom$key_info("a")$expires) - as.double(top$key_info("a")$expires)
      expect_lt(abs(gap), 0.5)
      expect_miss(plain$get("a"))
    }
  }
})

test_that("a value from a nested stack keeps the deadline of the copy that was read", {
  top <- cache_mem()
  inner <- cache_layered(cache_mem(), cache_mem())
  inner$set("a", "old", ttl = 100)
  inner$get_caches()[[2L]]$set("a", "new")
  expect_identical(cache_layered(top, inner)$get("a"), "old")
  expect_equal(seconds_left(top, "a"), 100, tolerance = 0.05)
})

test_that("a layer that fails spoils neither a hit from below nor printing", {
  failing <- function(...) stop("out of order")
  cache <- cache_layered(
    list(get = function(key) key_missing(), set = failing, keys = failing), filled(cache_mem(), "a")
  )
  expect_identical(cache$get("a"), "a")
  expect_output(print(cache), "out of order")
})

test_that("the last layer decides the atomic calls", {
  top <- filled(cache_mem(), c("a", "b"))
  cache <- cache_layered(top, filled(cache_disk(), "c"))
  expect_miss(cache$take("a"))
  expect_identical(c(cache$set_if_absent("b", 2), cache$set_if_absent("c", 2)), c(TRUE, FALSE))
  expect_identical(top$mget(top$keys()), list(b = 2))
})

test_that("a failed write never leaves the layers disagreeing", {
  failing <- function(value, ...) if (value == "bad") stop("refused") else 1
  top <- cache_mem()
  cache <- filled(
    cache_layered(top, cache_disk(write_fn = function(value, file) failing(value) + is.null(saveRDS(value, file)))), "a"
  )
  expect_error(cache$set("a", "bad"), "refused")
  expect_identical(top$get("a"), "a")
  expect_error(cache$mset(list(a = "new", b = "bad")), "refused")
  expect_identical(cache$get("a"), "new")

  cache <- filled(cache_layered(cache_mem(size_fn = failing), cache_disk()), "a")
  expect_error(cache$set("a", "bad"), "refused")
  expect_identical(cache$get("a"), "bad")
  expect_cachers_error(cache_layered(cache_disk(), top)$set(strrep("a", 81), 1), "key")
  expect_false(top$exists(strrep("a", 81)))
})

test_that("a reader never brings back what another process has removed or replaced", {
  skip_without_forks()
  stacks <- list(
    cache_layered(cache_disk(), cache_disk()), cache_layered(cache_disk(), shared_redis_cache()),
    cache_layered(shared_redis_cache(), custom_disk()), cache_layered(cachem::cache_disk(), cache_disk()),
    cache_layered(cache_layered(cache_mem(max_n = 0), cache_disk()), cache_disk())
  )
  wrong <- in_process(function(stacks) vapply(stacks, function(cache) race_layers(cache, 200L)[["wrong"]], 0), stacks)
  expect_identical(wrong, rep(0, length(stacks)))
})

test_that("a writer waits for a copy that is under way", {
  skip_without_forks()
  signs <- withr::local_tempdir()
  slow_write <- local(envir = list2env(list(signs = signs), parent = globalenv()), function(value, file) {
    file.create(file.path(signs, "copying"))
    wait_until(file.exists(file.path(signs, "removing")))
    Sys.sleep(0.3)
    saveRDS(value, file)
  })
  cache <- cache_layered(cache_disk(write_fn = slow_write), filled(cache_disk(), "a"))
  reader <- local_process(function(cache) cache$get("a"), cache)
  wait_until(file.exists(file.path(signs, "copying")))
  file.create(file.path(signs, "removing"))
  cache$remove("a")
  expect_identical(result_of(reader), "a")
  expect_miss(cache$get("a"))
})

test_that("with no store to keep a lock in, a reader takes back a copy that has gone stale", {
  bottom <- filled(cachem::cache_disk(), "a")
  top <- cachem::cache_disk()
  overtaken <- list(get = top$get, remove = top$remove, set = function(key, value) {
    bottom$set(key, "new")
    top$set(key, value)
  })
  expect_identical(cache_layered(overtaken, bottom)$get("a"), "a")
  expect_false(top$exists("a"))
})

test_that("a `write_fn` may use its own layered cache", {
  cache <- cache_layered(cache_disk(), cache_disk(write_fn = function(value, file) {
    list(cache$remove("a"), saveRDS(value, file))
  }))
  expect_identical(filled(cache, "a")$get("a"), "a")
  dirs <- vapply(cache$get_caches(), function(layer) layer$info()$dir, "")
  expect_identical(list.files(dirs, "[.]claim$", all.files = TRUE, recursive = TRUE), character())
})

test_that("hits in the top layer count for it and for each stack around it, also in a copy", {
  for (max_idle in c(Inf, 600)) {
    inner <- cache_layered(cache_mem(), cache_disk(), max_idle = max_idle)
    original <- filled(cache_layered(inner, cache_disk(), max_idle = max_idle), "a")
    original$get("a")
    for (cache in list(round_trip(original), original)) {
      inner <- cache$get_caches()[[1L]]
      counts <- function() sapply(list(cache, inner, inner$get_caches()[[1L]]), function(x) unlist(x$stats()[1:2]))
      before <- counts()
      reads <- list(cache$get("a"), cache$get("a", stop("missing")), cache$get_or_set("a", 0), cache$get("b", "a"))
      expect_identical(unlist(reads), rep("a", 4L))
      expect_identical(c(counts() - before), rep(c(3, 1), 3L))
    }
  }
  top <- filled(cache_mem(), strrep("a", 81))
  expect_cachers_error(cache_layered(top, cache_disk())$get(strrep("a", 81)), "key")
})

test_that("mget() asks each layer once for a batch, and each copy keeps its own deadline", {
  server <- local_redis()
  bottom <- cache_redis(server$url, "bottom")
  keys <- paste0("k", 1:50)
  for (at in 1:50) bottom$set(keys[[at]], at, ttl = 100 * at, cost = at)
  calls <- character()
  counted <- function(name) {
    function(keys, missing) {
      calls <<- c(calls, name)
      cache_mem()[[name]](keys, missing)
    }
  }
  foreign <- list(get = counted("get"), mget = counted("mget"), set = function(key, value) NULL)
  layers <- list(cache_mem(), foreign, cache_redis(server$url, "middle"), bottom)
  layers[[3L]]$set("warm", 1)
  before <- statistic(server, "total_reads_processed")
  expect_identical(unname(unlist(do.call(cache_layered, layers)$mget(keys))), 1:50)
  expect_identical(calls, "mget")
  # The sixteen locks take two trips each.
  expect_lt(statistic(server, "total_reads_processed") - before, 50)
  for (layer in layers[c(1L, 3L)]) {
    expect_equal(unname(vapply(keys, seconds_left, 0, cache = layer)), 100 * (1:50), tolerance = 0.05)
  }
})

test_that("a cache whose method has been replaced is called through that method", {
  inner <- cache_mem()
  spied <- inner
  written <- character()
  spied$set <- function(key, value) inner$set(written <<- c(written, key), value)
  expect_identical(filled(cache_layered(cache_mem(max_n = 0), spied), "a")$get("a"), "a")
  expect_identical(written, "a")
})

test_that("a layer that cannot hold key_missing() refuses it, and nothing changes", {
  cache <- filled(cache_layered(memoryCache(), cache_mem()), "a")
  expect_cachers_error(cache$set("a", key_missing()), "value", "key_missing")
  expect_identical(cache$get_caches()[[2L]]$get("a"), "a")
})

test_that("nesting ends in an error, long before the stack does", {
  nest <- function(depth) Reduce(function(inner, level) cache_layered(cache_mem(), inner), seq_len(depth), bottom)
  bottom <- filled(cache_mem(), "a")
  expect_identical(nest(200L)$get("a"), "a")
  expect_cachers_error(nest(201L), "argument", "nested at most 200")
})

test_that("a last layer that is not ours locks the computation with its own get_or_set", {
  inner <- cache_mem()
  events <- character()
  last <- c(inner[c("get", "set")], get_or_set = function(key, value, timeout) {
    events <<- c(events, "lock")
    on.exit(events <<- c(events, "unlock"))
    if (key == "theirs") "another's" else value
  })
  cache <- cache_layered(cache_mem(), last)
  expect_identical(cache$get_or_set("a", length(events)), 1L)
  expect_identical(cache$get_or_set("b", 2, keep = isFALSE), 2)
  expect_identical(cache$get_or_set("theirs", stop("computed")), "another's")
  expect_cachers_error(cache$get_or_set("c", cache$get_or_set("c", 1)), "recursion")
  expect_identical(events, rep(c("lock", "unlock"), 4L))
  expect_identical(c(inner$keys(), cache$get_caches()[[1L]]$keys()), c("a", "a"))
})

test_that("an interrupt or an error in a lower layer still clears the layers above, and goes on", {
  for (leave in list(function() stop("down"), function() rlang::interrupt())) {
    top <- filled(cache_mem(), "a")
    cache <- cache_layered(top, c(bare_layer(), remove = function(key) leave()))
    expect_identical(tryCatch(cache$remove("a"), condition = function(condition) "left"), "left")
    expect_false(top$exists("a"))
  }
})
