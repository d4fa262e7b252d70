# An upper layer does not go on serving what has changed below it.
#
# A second object on the same store, from `round_trip()`, shares nothing with the first that another process would not.

directory_kinds <- c("disk", "custom", "mapped")
server_kinds <- setdiff(shared_kinds, c(directory_kinds, "layered", "memory over redis"))

wait_a_second <- function() Sys.sleep(1.01)

copy_changes <- alist(
  set = other$set(key, "new"), mset = other$mset(stats::setNames(list("new"), key)), remove = other$remove(key),
  take = other$take(key), again = other$remove(key) + other$set_if_absent(key, "new")
)
after_changes <- list(set = "new", mset = "new", remove = NULL, take = NULL, again = "new")

test_kinds("a change to a directory shows at once, however the copy was made and is read", function(make) {
  lower <- make()
  other <- round_trip(lower)
  cache <- cache_layered(cache_mem(), lower)
  key <- "a"
  makings <- alist(
    cache$set(key, "old"), cache$mset(list(a = "old")), cache$set_if_absent(key, "old"), cache$get_or_set(key, "old"),
    other$set(key, "old")
  )
  reads <- alist(
    cache$get(key, NULL), cache$mget(key, NULL)[[1L]], cache$get_or_set(key, NULL), if (cache$exists(key)) "new",
    if (!is.null(cache$key_info(key))) "new", if (cache$size() > 0L) "new", if (nrow(cache$entries()) > 0L) "new"
  )
  for (making in makings) {
    for (read in reads) {
      seen <- lapply(c(copy_changes, reset = quote(other$reset())), function(change) {
        list(cache$reset(), eval(making), cache$get(key), cache$get(key), eval(change))
        eval(read)
      })
      expect_identical(seen, c(after_changes, list(reset = NULL)))
    }
  }
}, directory_kinds)

test_that("a cached function follows another process's refresh", {
  source <- withr::local_tempfile(lines = "1")
  scope <- list2env(list(source = source), parent = globalenv())
  cache <- cache_layered(cache_mem(), cache_disk())
  total <- cached(local(function() readLines(source), scope), cache, files = FALSE)
  expect_identical(c(total(), total()), c("1", "1"))
  writeLines("2", source)
  in_process(function(total) cache_of(total)$refresh(), total)
  expect_identical(total(), "2")
})

test_kinds("a change on a server shows within a second, in memory and in a directory", function(make) {
  lower <- make()
  other <- round_trip(lower)
  dir <- withr::local_tempdir()
  stacks <- list(
    cache_layered(cache_mem(), lower), cache_layered(cache_disk(), lower), cache_layered(custom_disk(), lower),
    cache_layered(cache_mem(), cache_disk(), lower), cache_layered(cache_layered(cache_mem(), cache_disk()), lower),
    cache_layered(cache_mem(), cache_readonly(lower)), cache_layered(cache_disk(dir), cache_layered(lower))
  )
  expected <- c(after_changes, same = "old")
  keys <- names(expected)
  stacks[[7L]]$mset(sapply(keys, function(key) "old", simplify = FALSE))
  for (cache in stacks) list(cache$mget(keys), cache$mget(keys))
  for (key in names(copy_changes)) eval(copy_changes[[key]])
  wait_a_second()
  hits <- lower$stats()$hits
  # The last one is as a new process finds it.
  stacks[[7L]] <- cache_layered(cache_disk(dir), lower)
  for (cache in stacks) expect_identical(cache$mget(keys, NULL), expected)
  expect_identical(lower$stats()$hits - hits, 3 * length(stacks))
}, server_kinds)

test_that("other programs' changes to a directory show within a second, for entries of every version", {
  dirs <- c(v1 = NA, v2 = NA, v3 = NA)
  for (version in names(dirs)) {
    dirs[[version]] <- withr::local_tempdir()
    file.copy(dir(test_path("fixtures", version, "directory"), "rds$", full.names = TRUE), dirs[[version]])
    for (key in c("plain", "kept")) saveRDS("old", file.path(dirs[[version]], paste0(key, ".rds")))
  }
  keys <- c("number", "text", "plain", "kept", "table")
  stacks <- lapply(dirs, function(dir) cache_layered(cache_mem(), cache_disk(dir)))
  for (cache in stacks) list(cache$mget(keys), cache$mget(keys))
  for (file in outer(dirs, c("number.rds", "plain.rds"), file.path)) saveRDS("new", file)
  unlink(file.path(dirs, "text.rds"))
  wait_a_second()
  for (cache in stacks) {
    expect_identical(unname(cache$mget(keys, NULL)), list("new", NULL, "new", "old", datasets::iris))
    expect_identical(cache$get_caches()[[2L]]$stats()$hits, 7)
  }
})

test_that("a key in steady use costs at most one small request a second", {
  server <- local_s3()
  cache <- cache_layered(cache_mem(), cache_disk(), s3_cache(server))
  busy <- cache_disk(cache$get_caches()[[2L]]$info()$dir)
  cache$set("a", 1:10)
  started <- Sys.time()
  requests <- server$requests(for (turn in 1:300) list(cache$get("a"), cache$exists("a"), busy$set("b", turn)))
  expect_lte(nrow(requests), 1 + as.double(Sys.time()) - as.double(started))
  expect_match(requests$text, "range: bytes=0-95", ignore.case = TRUE)
})

test_that("a removal through a shared directory shows at once, though the server was just asked", {
  lower <- cache_layered(cache_disk(), shared_redis_cache())
  cache <- filled(cache_layered(cache_mem(), lower), c("removed", "evicted"))
  cache$mget(c("removed", "evicted"))
  other <- round_trip(lower)
  list(other$remove("removed"), other$get_caches()[[1L]]$remove("evicted"))
  expect_identical(cache$mget(c("removed", "evicted"), NULL), list(removed = NULL, evicted = "evicted"))
  expect_identical(lower$stats()$hits, 0)
})

test_that("only copies are checked, and not in a layer that has a `max_age`", {
  lower <- cache_disk(max_size = 500)
  cache <- cache_layered(cache_mem(), lower)
  cache$get_caches()[[1L]]$set("direct", "above")
  lower$set("direct", "below")
  expect_identical(cache$get("direct"), "above")
  large <- sqrt(1:1000)
  cache$set("large", large)
  expect_identical(list(lower$exists("large"), cache$get("large")), list(FALSE, large))

  for (top in list(cache_mem(max_age = 600), cache_disk(max_age = 600))) {
    bounded <- filled(cache_layered(top, lower), "a")
    lower$set("a", "new")
    expect_identical(bounded$get("a"), "a")
  }
})

test_that("a saved layered cache checks the copies that it brings", {
  cache <- filled(cache_layered(cache_mem(), cache_disk()), c("a", "b"))
  saved <- serialize(cache, NULL)
  cache$set("a", "new")
  copy <- unserialize(saved)
  expect_identical(copy$mget(c("a", "b")), list(a = "new", b = "b"))
  expect_identical(copy$get_caches()[[1L]]$stats()[c("hits", "misses")], list(hits = 1, misses = 1))
})

test_that("a hit in memory keeps the entry from being the next to leave the directory", {
  cache <- filled(cache_layered(cache_mem(), cache_disk(max_n = 3, prune_rate = 1)), "hot")
  for (key in letters) expect_identical(filled(cache, key)$get("hot"), "hot")
})

test_that("during an outage the copy is served, and afterwards it is checked again", {
  server <- local_redis()
  quiet <- filled(cache_layered(cache_mem(), cache_redis(server$url, on_error = "stop")), "a")
  cache <- filled(cache_layered(cache_mem(), cache_redis(server$url)), "b")
  server$process$kill()
  expect_identical(expect_silent(quiet$get("a")), "a")
  expect_identical(expect_one_warning(cache$get("b"), "unavailable", "Redis"), "b")
  expect_false(cache$set("unsent", 1))
  expect_true(server$launch())
  wait_until(!cache$exists("b"))
  expect_identical(cache$get("unsent"), 1)

  dir <- withr::local_tempdir()
  cache <- filled(cache_layered(cache_mem(), cache_disk(dir)), "a")
  unlink(dir, recursive = TRUE)
  expect_identical(cache$get("a"), "a")
})

test_that("a copy that cannot be removed is passed over", {
  expect_identical(as_user(function() {
    cache <- filled(cache_layered(cache_disk(), cache_disk()), "a")
    layers <- cache$get_caches()
    Sys.chmod(layers[[1L]]$info()$dir, "500")
    on.exit(Sys.chmod(layers[[1L]]$info()$dir, "700"))
    layers[[2L]]$set("a", "new")
    list(cache$get("a"), cache$mget("a")$a)
  }), list("new", "new"))
})

test_that("many layered caches keep few files open", {
  skip_if_not(dir.exists("/proc/self/fd"))
  before <- length(dir("/proc/self/fd"))
  stacks <- replicate(60L, filled(cache_layered(cache_mem(), cache_disk()), "a"), simplify = FALSE)
  for (cache in stacks) cache$get("a")
  expect_lte(length(dir("/proc/self/fd")) - before, 32L)
  round_trip(stacks[[1L]])$set("a", "new")
  expect_identical(stacks[[1L]]$get("a"), "new")
})
