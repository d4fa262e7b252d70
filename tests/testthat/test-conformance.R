# What every kind of cache must do. The kinds are in helper-caches.R.

test_kinds("it is a list of closures with the classes that packages look for", function(make) {
  cache <- make()
  expect_identical(class(cache)[-1L], c("cachers", "cachem"))
  expect_true(all(vapply(cache, is.function, NA)))
  expect_null(cache$no_such_method)
  expect_identical(class(cache$info()), "list")
  cache$set("a", 1)
  expect_identical(lapply(c("a", "b"), cache$get), list(1, key_missing()))
})

test_kinds("any value comes back as it was", function(make) {
  cache <- make()
  values <- list(
    NULL, NA, -0.5, "caf\u00e9", as.raw(0:255), 1i, 1:1e5, iris, list(NULL), pairlist(a = 1), quote(stop("no")),
    quote(undefined), expression(1), sum, utils::head, globalenv(), key_missing(), Sys.time(), simpleError("stored"),
    stats::as.formula("y ~ x", globalenv()), rlang::new_quosure(quote(stop("no")), globalenv()), sqrt(1:2e5)
  )
  for (value in values) {
    cache$set("a", value)
    expect_true(identical(cache$get("a"), value))
    expect_true(identical(cache$get("a", missing = stop("a miss")), value))
    expect_true(identical(cache$get_or_set("a", stop("a miss")), value))
  }
  cache$set("a", rlang::missing_arg())
  expect_identical(list(cache$get("a")), list(rlang::missing_arg()))
})

test_kinds("writes give TRUE invisibly, and an absent key is no error", function(make) {
  cache <- make()
  for (call in alist(cache$set("a", 1), cache$mset(list(b = 1)), cache$remove("z"), cache$prune(), cache$reset())) {
    expect_identical(withVisible(eval(call)), list(value = TRUE, visible = FALSE))
  }
  expect_identical(withVisible(cache$get("a")), list(value = key_missing(), visible = TRUE))
})

test_kinds("keys, size, exists, remove and reset agree", function(make) {
  cache <- make()
  expect_identical(list(cache$keys(), cache$size()), list(character(), 0L))
  filled(cache, c("a", "b-1", "c_2", "a"))
  expect_identical(list(sort(cache$keys()), cache$size()), list(c("a", "b-1", "c_2"), 3L))
  cache$remove("b-1")
  expect_identical(c(cache$exists("a"), cache$exists("b-1")), c(TRUE, FALSE))
  cache$reset()
  expect_identical(list(cache$keys(), cache$size(), cache$exists("a")), list(character(), 0L, FALSE))
})

test_kinds("storing NULL disturbs no other key", function(make) {
  cache <- make()
  cache$mset(list(a = 1, b = 2))
  cache$set("a", NULL)
  expect_identical(cache$mget(c("a", "b")), list(a = NULL, b = 2))
})

test_kinds("a changed value does not change the cache", function(make) {
  cache <- make()
  value <- c(1, 2)
  cache$set("a", value)
  value[[1L]] <- 0
  value <- cache$get("a")
  value[[2L]] <- 0
  expect_identical(cache$get("a"), c(1, 2))
})

test_kinds("every method refuses a bad key, shows it and states the rule", function(make) {
  cache <- make()
  bad_keys <- list(
    "", "A", "a b", "../a", "a.b", "a\n", "%s%n", "\u00e9", iconv("\u00e9", "UTF-8", "latin1"), "\xff\xfe",
    `Encoding<-`("\xff", "bytes"), NA_character_, c("a", "b"), character(), 1, NULL, list("a"), factor("a"), quote(a),
    strrep("a", 2^20 + 1)
  )
  is_refused <- function(method, key, ...) {
    inherits(tryCatch(cache[[method]](key, ...), error = identity), "cachers_error_key")
  }
  for (key in bad_keys) {
    refusals <- c(
      vapply(c("get", "exists", "remove", "take", "key_info"), is_refused, NA, key),
      vapply(c("set", "set_if_absent", "get_or_set"), is_refused, NA, key, 1)
    )
    expect_identical(names(which(!refusals)), character())
  }
  expect_cachers_error(cache$get("%s%n"), "key", "Invalid key: \"%s%n\". A key is one string of 1 to")
  expect_lt(nchar(conditionMessage(expect_cachers_error(cache$get(strrep("A", 1e5)), "key"))), 200)
  expect_identical(cache$size(), 0L)
})

test_kinds("a key may be as long as its kind allows, and may be ALTREP or have names", function(make) {
  cache <- make()
  kinds <- vapply(leaves_of(cache), function(leaf) class(leaf)[[1L]], "")
  limits <- c(cache_disk = 80, cache_dbi = 200, cache_s3 = 200)[kinds]
  longest <- strrep("a", min(limits, 2^20, na.rm = TRUE))
  cache$set(longest, 1)
  cache$set(as.character(12L), 2)
  expect_identical(list(cache$get(longest), cache$get(c(name = "12"))), list(1, 2))
  expect_cachers_error(cache$set(paste0(longest, "a"), 1), "key")
})

test_kinds("the default for `missing` is evaluated on each miss, and only then", function(make) {
  misses <- 0
  cache <- make(missing = misses <<- misses + 1)
  cache$set("a", 1)
  expect_identical(list(cache$get("a"), cache$get("b"), cache$take("b")), list(1, 1, 2))
  expect_identical(cache$mget(c("a", "b", "c")), list(a = 1, b = 3, c = 4))

  expect_error(make(missing = stop("no"))$get("a"), "^no$", class = "simpleError")
  quosure <- local({
    hidden <- "seen"
    rlang::quo(hidden)
  })
  expect_identical(make(missing = !!quosure)$get("a"), "seen")
  expect_null(make(missing = NULL)$get("a"))
  expect_true(rlang::is_quosure(make(missing = 1)$info()$missing))
})

test_kinds("`missing` in a call is lazy, overrides the default, and may use the cache", function(make) {
  cache <- make(missing = stop("the default"))
  expect_null(cache$get("a", NULL))
  expect_identical(cache$get("a", missing = rlang::quo(1 + 1)), 2)
  expect_identical(cache$get("a", missing = quote(1 + 1)), quote(1 + 1))
  expect_identical((function(fallback = "passed on") cache$get("a", fallback))(), "passed on")
  expect_identical(cache$get("a", missing = filled(cache, "a")$get("a")), "a")
  expect_identical(cache$get("a", missing = stop("forced")), "a")
})

test_kinds("an error in `value` arrives untouched and changes nothing", function(make) {
  cache <- filled(make(), "a")
  mine <- structure(list(message = "%s mine"), class = c("mine", "error", "condition"))
  calls <- alist(cache$set("a", stop(mine)), cache$set_if_absent("b", stop(mine)), cache$get_or_set("b", stop(mine)))
  for (call in calls) {
    expect_identical(tryCatch(eval(call), error = identity), mine)
  }
  expect_identical(cache$mget(cache$keys()), list(a = "a"))
  expect_identical(cache$get_or_set("b", 2), 2)
})

test_kinds("no method shows an entry after its `ttl`", function(make) {
  looks <- alist(
    is.key_missing(cache$get("a")), !cache$exists("a"), is.null(cache$key_info("a")), is.key_missing(cache$take("a")),
    identical(cache$keys(), "b"), cache$size() == 1L, identical(cache$entries()$key, "b"), cache$stats()$n == 1L,
    is.key_missing(cache$mget("a")$a), cache$set_if_absent("a", 1), cache$get_or_set("a", TRUE)
  )
  caches <- lapply(looks, function(look) filled(make(), "b"))
  for (cache in caches) cache$set("a", FALSE, ttl = 0.05)
  Sys.sleep(0.1)
  for (index in seq_along(looks)) {
    expect_true(eval(looks[[index]], list(cache = caches[[index]])), label = deparse(looks[[index]]))
  }
})

test_kinds("the sooner of `ttl` and `max_age` counts, and a new write starts over", function(make) {
  cache <- make(max_age = as.difftime(1, units = "hours"))
  cache$set("a", 1, ttl = as.difftime(10, units = "mins"))
  cache$mset(list(b = 1), ttl = 1e6)
  cache$set_if_absent("c", 1, ttl = 1200L)
  cache$get_or_set("d", 1, ttl = 1800)
  expect_equal(
    vapply(letters[1:4], seconds_left, 0, cache = cache), c(a = 600, b = 3600, c = 1200, d = 1800), tolerance = 0.01
  )
  cache$set("a", 1)
  expect_equal(seconds_left(cache, "a"), 3600, tolerance = 0.01)
  cache$set("a", 1, ttl = 0)
  expect_miss(cache$get("a"))
  for (ttl in list(-1, NA, NaN, "1", TRUE, 1:2, Sys.Date())) {
    expect_cachers_error(cache$set("b", 2, ttl = ttl), "argument", "`ttl`")
  }
  expect_identical(cache$get("b"), 1)
})

test_kinds("reads never extend `max_age`", function(make) {
  cache <- filled(make(max_age = 0.3), "a")
  written <- Sys.time()
  while (Sys.time() < written + 0.35) {
    cache$get("a")
    Sys.sleep(0.03)
  }
  expect_false(cache$exists("a"))
})

test_kinds("a read puts off `max_idle`, and a look does not", function(make) {
  cache <- filled(make(max_idle = 100), "a")
  expires <- cache$key_info("a")$expires
  Sys.sleep(0.12)
  list(cache$exists("a"), cache$keys(), cache$entries(), cache$stats())
  expect_identical(cache$key_info("a")$expires, expires)
  cache$get("a")
  expect_gt(as.double(cache$key_info("a")$expires), as.double(expires) + 0.1)

  cache <- filled(make(max_idle = 0.05), c("a", "b"))
  Sys.sleep(0.1)
  expect_miss(cache$get("a"))
  expect_identical(cache$keys(), character())
}, setdiff(names(cache_kinds), c("s3", "minio")))

test_kinds("get_or_set computes only on a miss", function(make) {
  cache <- make()
  expect_identical(withVisible(cache$get_or_set("a", cache$get_or_set("b", 1) + 1)), list(value = 2, visible = TRUE))
  expect_identical(cache$get_or_set("a", stop("computed again")), 2)
  expect_cachers_error(cache$get_or_set("c", cache$get_or_set("d", cache$get_or_set("c", 1))), "recursion", "\"c\"")
  expect_identical(sort(cache$keys()), c("a", "b"))
  expect_identical(cache$get_or_set("c", make()$get_or_set("c", "of another cache")), "of another cache")
  expect_cachers_error(cache$get_or_set("e", stop("computed"), timeout = -1), "argument", "`timeout`")
  expect_cachers_error(cache$get_or_set("e", stop("computed"), ttl = "soon"), "argument", "`ttl`")
})

test_kinds("set_if_absent and take work once", function(make) {
  cache <- make()
  expect_identical(c(cache$set_if_absent("a", NULL), cache$set_if_absent("a", 2)), c(TRUE, FALSE))
  expect_identical(list(cache$take("a"), cache$take("a"), cache$take("a", 0)), list(NULL, key_missing(), 0))
  expect_false(cache$exists("a"))
})

test_kinds("batches check every key before they write", function(make) {
  cache <- make()
  expect_cachers_error(cache$mset(list(a = 1, B = 2)), "key", "\"B\"")
  expect_cachers_error(cache$mset(list(a = 1, 2)), "key")
  expect_cachers_error(cache$mset(list(1)), "argument", "names")
  expect_cachers_error(cache$mset(c(a = 1)), "argument", "`values`")
  expect_cachers_error(cache$mget(1), "argument", "`keys`")
  expect_cachers_error(cache$mget(c("a", NA)), "key")
  expect_identical(cache$size(), 0L)

  cache$mset(list())
  cache$mset(list(a = 0, a = quote(x), b = NULL))
  expect_identical(cache$mget(c("b", "z", "a", "a"), missing = NA), list(b = NULL, z = NA, a = quote(x), a = quote(x)))
  expect_identical(cache$mget(character()), stats::setNames(list(), character()))
  many <- stats::setNames(as.list(1:1100), paste0("k", 1:1100))
  cache$mset(many)
  expect_identical(cache$mget(names(many)), many)
})

test_kinds("key_info and entries describe entries, the next to be evicted first", function(make) {
  cache <- make()
  expect_identical(dim(cache$entries()), c(0L, 7L))
  expect_s3_class(cache$entries()$used, "POSIXct")
  expect_null(cache$key_info("a"))
  before <- Sys.time()
  filled(cache, c("a", "b", "c"))$get("a")
  info <- cache$key_info("b")
  expect_named(info, c("key", "size", "written", "used", "expires", "cost"))
  expect_true(info$size > 0 && info$written >= before && info$used >= info$written)
  if (inherits(cache, "cache_redis")) {
    expect_equal(seconds_left(cache, "b"), 30 * 86400, tolerance = 1e-4)
  } else {
    expect_true(is.infinite(info$expires))
  }
  cache$exists("b")
  entries <- cache$entries()
  expect_identical(entries$key, c("b", "c", "a"))
  expect_identical(as.list(entries[1L, ]), c(info, fn = NA_character_))
})

test_kinds("stats count what this object did", function(make) {
  cache <- make()
  expect_identical(cache$stats()$hit_rate, NA_real_)
  filled(cache, c("a", "b"))
  list(cache$get("a"), cache$mget(c("b", "z")), cache$get_or_set("c", 1), cache$take("a"), cache$exists("b"))
  expect_identical(cache$stats(), list(
    hits = 3, misses = 2, hit_rate = 0.6, sets = 3, evictions = 0, expirations = 0, errors = 0,
    n = 2L, bytes = sum(cache$entries()$size), seconds_saved = 0
  ))
  expect_output(expect_identical(print(cache), cache), "^<cache_.*Entries: +(about )?2.*Hit rate: 60% \\(3 of 5\\)")
})

test_kinds("stats that need not be exact have the same counts, and the size where it is at hand", function(make) {
  cache <- filled(make(), c("a", "b"))
  list(cache$get("a"), cache$get("a"), cache$get("z"))
  expected <- cache$stats()
  last <- rev(leaves_of(cache))[[1L]]
  expected$bytes <- max(vapply(leaves_of(cache), function(leaf) leaf$stats()$bytes, 0))
  if (inherits(last, c("cache_redis", "cache_dbi", "cache_s3"))) {
    expected[c("n", "bytes")] <- list(NA_integer_, NA_real_)
  }
  expect_identical(cache$stats(exact = FALSE), expected)
  expect_cachers_error(cache$stats(exact = NA), "argument", "`exact`")
})

test_kinds("a serialized copy has the entries and their deadlines", function(make) {
  cache <- filled(make(missing = "none"), "a")
  cache$set("b", 2, ttl = 600)
  for (copy in list(round_trip(cache), round_trip(cache, version = 2), round_trip(cache, ascii = TRUE))) {
    expect_identical(copy$mget(c("a", "b", "c")), list(a = "a", b = 2, c = "none"))
    expect_equal(seconds_left(copy, "b"), 600, tolerance = 0.02)
  }
})

test_kinds("no call reads or changes the random state", function(make) {
  use <- function() {
    cache <- filled(make(), letters)
    list(cache$get("a"), cache$get_or_set("zz", 1), cache$take("b"), cache$entries(), cache$prune(), cache$reset())
    cache
  }
  # RSQLite's own finalizer makes a seed, so no connection may be left to collect. That takes a round for each owner.
  for (round in 1:3) gc()
  withr::local_seed(1)
  seed <- globalenv()$.Random.seed
  kept <- use()
  expect_identical(globalenv()$.Random.seed, seed)
  rm(".Random.seed", envir = globalenv())
  kept <- list(kept, use())
  expect_null(globalenv()$.Random.seed)
})

test_kinds("it works under memoise", function(make) {
  skip_if_not_installed("memoise")
  for (hash in list(rlang::hash, cache_key)) {
    calls <- 0
    f <- memoise::memoise(function(x) {
      calls <<- calls + 1
      invisible(x)
    }, cache = make(), hash = hash)
    expect_identical(list(f(1), f(NULL), f(1), f(NULL), calls), list(1, NULL, 1, NULL, 2))
    expect_invisible(f(1))
    expect_identical(c(memoise::has_cache(f)(1), memoise::has_cache(f)(2)), c(TRUE, FALSE))
    expect_true(memoise::drop_cache(f)(1))
    expect_identical(c(memoise::has_cache(f)(1), memoise::has_cache(f)(NULL)), c(FALSE, TRUE))
    expect_true(memoise::forget(f))
    expect_false(memoise::has_cache(f)(NULL))
  }
})

test_kinds("it works under bindCache", function(make) {
  skip_if_not_installed("shiny")
  calls <- 0
  input <- shiny::reactiveVal()
  squared <- shiny::bindCache(shiny::reactive({
    calls <<- calls + 1
    input()^2
  }), input(), cache = make())
  results <- vapply(c(2, 3, 2, 3), function(x) shiny::isolate(input(x) * squared()), 0)
  expect_identical(list(results, calls), list(c(4, 9, 4, 9), 2))
})
