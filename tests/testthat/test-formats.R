# What earlier releases stored must open in this one. tools/make-fixtures.R wrote the fixtures.

copy_directory <- function(version, to) {
  file.copy(
    list.files(test_path("fixtures", version, "directory"), full.names = TRUE), to, recursive = TRUE, copy.mode = FALSE
  )
  file.rename(file.path(to, "hidden"), file.path(to, ".cachers"))
  to
}

# The saved caches, pointed at a new copy of the saved directory.
local_saved_caches <- function(version, frame = parent.frame()) {
  testthat::skip_on_os("windows")
  name <- substr(paste0(basename(tempfile("cachers-")), strrep("0", 30L)), 1L, nchar(fixture_placeholder))
  dir <- file.path("/tmp", name)
  stopifnot(dir.create(dir))
  withr::defer(unlink(dir, recursive = TRUE), frame)
  copy_directory(version, dir)
  bytes <- memDecompress(read_bytes(test_path("fixtures", version, "caches.rds")), "xz")
  for (at in grepRaw(fixture_placeholder, bytes, fixed = TRUE, all = TRUE)) {
    bytes[at - 1L + seq_len(nchar(name))] <- charToRaw(name)
  }
  unserialize(bytes)
}

expect_fixture_entries <- function(cache, version) {
  values <- fixture_values()
  testthat::expect_setequal(cache$keys(), c(names(values), "mortal", if (version != "v1") "promised"))
  if (version != "v1" && rlang::is_installed("promises")) {
    testthat::expect_identical(settled(cache$get_or_set("promised", stop("computed"))), "later")
  }
  if (version != "v1" && !inherits(cache, "cache_readonly")) {
    testthat::expect_identical(suppressWarnings(cache$get_or_set("stale", stop("down"), stale = Inf)), "old")
  }
  mortal <- cache$key_info("mortal")
  testthat::expect_equal(as.double(mortal$expires) - as.double(mortal$written), fixture_ttl)
  testthat::expect_identical(mortal$cost, if (version == "v1") NA_real_ else 12.5)
  testthat::expect_identical(cache$mget(names(values)), values)
}

expect_every_method_works <- function(cache) {
  is_writable <- !inherits(cache, "cache_readonly")
  list(cache$set("a", 1), cache$mset(list(b = 2)), cache$remove("b"), cache$prune(), cache$info(), format(cache))
  testthat::expect_identical(
    list(cache$get("number"), cache$get("b", 0), cache$get_or_set("c", 3), cache$take("text"), cache$exists("a")),
    list(pi, 0, 3, "caf\u00e9", is_writable)
  )
  testthat::expect_identical(cache$set_if_absent("d", 4), is_writable)
  testthat::expect_identical(c(cache$size(), cache$stats()$n), rep(nrow(cache$entries()), 2L))
  cache$reset()
  testthat::expect_identical(cache$size() == 0L, is_writable)
  if (!is.null(cache$get_caches)) testthat::expect_s3_class(cache$get_caches()[[1L]], "cachers")
  if (!is.null(cache$destroy)) {
    suppressWarnings(cache$destroy(), classes = "cachers_warning_files_remain")
    testthat::expect_identical(cache$is_destroyed(), is_writable)
  }
}

for (version in c("v1", "v2", "v3")) {
  test_that(paste("a directory of", version, "opens"), {
    dir <- copy_directory(version, withr::local_tempdir())
    expect_fixture_entries(custom_disk(dir), version)
    expect_fixture_entries(cache_disk(dir), version)
  })

  kinds <- c("memory", "disk", "custom", "layered", "readonly", "memoryCache", "diskCache")
  for (kind in c(kinds, if (version != "v1") c("copying", "mapped"))) {
    test_that(paste("a saved", kind, "cache of", version, "works"), {
      cache <- local_saved_caches(version)[[kind]]
      expect_fixture_entries(cache, version)
      expect_every_method_works(cache)
    })
  }

  test_that(paste("Redis entries and a saved Redis cache of", version, "work"), {
    caches <- local_saved_caches(version)
    server <- local_redis()
    server$process$kill()
    file.copy(test_path("fixtures", version, "dump.rdb"), server$dir)
    expect_true(server$launch())
    file.symlink(server$socket, sub("^unix://(.*)[?].*", "\\1", caches$redis$info()$url))
    expect_fixture_entries(caches$redis, version)
    expect_every_method_works(caches$redis)
  })

  test_that(paste("every name that saved methods of", version, "use still exists"), {
    skip_if_not_installed("codetools")
    for (method in Filter(is.function, unlist(local_saved_caches(version)))) {
      names <- codetools::findGlobals(method)
      expect_identical(Filter(function(name) !exists(name, environment(method)), names), character())
    }
  })
}

test_that("a table and a saved SQL cache of v3 work", {
  skip_if_not_installed("RSQLite")
  caches <- local_saved_caches("v3")
  file.copy(test_path("fixtures", "v3", "table.sqlite"), caches$disk$info()$dir, copy.mode = FALSE)
  expect_fixture_entries(caches$dbi, "v3")
  expect_every_method_works(caches$dbi)
})

test_that("objects and a saved S3 cache of v3 work", {
  server <- local_s3()
  objects <- readRDS(test_path("fixtures", "v3", "objects.rds"))
  for (name in names(objects)) server$ask("PUT", paste0("/test/", name), objects[[name]])
  bytes <- serialize(local_saved_caches("v3")$s3, NULL)
  for (at in grepRaw(fixture_endpoint, bytes, fixed = TRUE, all = TRUE)) {
    bytes[at - 1L + seq_len(nchar(fixture_endpoint))] <- charToRaw(server$endpoint)
  }
  cache <- unserialize(bytes)
  expect_fixture_entries(cache, "v3")
  expect_every_method_works(cache)
})

test_that("mapped vectors of v2 open", {
  dir <- copy_directory("v2", withr::local_tempdir())
  expect_identical(mapped_disk(dir, extension = ".vectors")$get("all"), fixture_vectors())
})

test_that("a saved cache of v2 that evicts by cost keeps its order", {
  cache <- local_saved_caches("v2")$costed
  expect_identical(rev(cache$entries()$key)[[1L]], "mortal")
  expect_fixture_entries(cache, "v2")
})

test_that("a saved cached function of v2 works, and finds its own entries", {
  saved <- local_saved_caches("v2")
  # Its key holds the version of R, so only the R that saved it has a hit.
  expect_identical(cache_of(saved$cached)$stats()$n, 1L)
  expect_identical(cache_of(saved$cached)$cache$mget(cache_of(saved$cached)$cache$keys())[[1L]]$value, saved$result)
  expect_identical(saved$cached(2), saved$cached(2))
})

test_that("the cached functions that 0.2.0 saved work, compute once more, and can remove their old entries", {
  # Each was called once with 1, and gives its argument with a random number. They share a cache.
  saved <- readRDS(test_path("fixtures", "v3", "functions.rds"))
  cache <- cache_of(saved$functions$named)$cache
  old_keys <- cache$keys()
  expect_setequal(lapply(cache$mget(old_keys), `[[`, "value"), saved$results)
  for (g in saved$functions) {
    expect_silent(value <- g(1))
    expect_identical(list(value[[1L]], g(1), list(value) %in% saved$results), list(1, value, FALSE))
  }
  expect_true(saved$controls$exists(1))
  expect_output(saved$controls$explain(1), "is a hit")
  expect_identical(cache$size(), 2L * length(old_keys))
  for (g in saved$functions) cache_of(g)$reset()
  expect_identical(cache$size(), 0L)
})

test_that("a cached function's entry of v3 is a hit as long as its needs are met", {
  skip_if_not_installed("bit64")
  entry <- readRDS(test_path("fixtures", "v3", "entry.rds"))
  expect_setequal(names(entry$needs), c("files", "listings", "depends", "deadline", "packages"))
  local_project()
  dir.create("data")
  writeLines("4", "data/a.csv")
  cache <- cache_mem()
  g <- fixture_function(cache)
  g()
  # The key holds the version of R.
  cache$set(cache$keys(), entry)
  expect_identical(list(g(), cache_of(g)$stats()$hits), list(bit64::as.integer64(5), 1))
  expect_false(withr::with_options(list(cachers.fixture = 1), cache_of(g)$exists()))
  for (path in c("none", "data/b.csv")) {
    file.create(path)
    expect_false(cache_of(g)$exists())
    unlink(path)
  }
  expect_true(cache_of(g)$exists())
  writeLines("5", "data/a.csv")
  expect_false(cache_of(g)$exists())
})

test_that("a cached function may use a cache that v1 saved", {
  for (cache in local_saved_caches("v1")[c("memory", "layered", "memoryCache")]) {
    g <- cached(function() stats::runif(1), cache, ttl = 500, stale = 500)
    expect_identical(g(), g())
  }
})

test_that("the routines that saved methods and saved exported functions call take the same arguments", {
  counts <- c(
    get = 2L, get_or = 3L, set = 4L, set_if_absent = 4L, take = 2L, exists = 2L, remove = 2L, keys = 1L, size = 1L,
    reset = 1L, prune = 1L, is_destroyed = 2L, open = 2L, cache_key = 2L, deep_size = 1L,
    set_with_cost = 5L, top_hit = 2L
  )
  routines <- mget(paste0("C_", names(counts)), asNamespace("cachers"))
  expect_identical(unname(vapply(routines, `[[`, 0L, "numParameters")), unname(counts))
})

test_that("the layered caches and views that older releases saved can be layers, and be viewed", {
  for (version in c("v1", "v2")) {
    saved <- local_saved_caches(version)
    cache <- cache_layered(cache_mem(), saved$layered, saved$readonly)
    cache$set("new", 1, ttl = 500)
    expect_identical(list(cache$get("number"), cache_readonly(saved$layered)$get("new")), list(pi, 1))
    expect_equal(seconds_left(saved$layered, "new"), 500, tolerance = 0.05)
  }
})

test_that("a view that an older release saved of a cache that is not ours gives that cache's default", {
  skip_if_not_installed("cachem")
  inner <- filled(cachem::cache_mem(missing = "none"), "a")
  # What the closures of such a view call.
  expect_identical(readonly_get(inner, cache_layered(inner), "b"), "none")
  expect_identical(readonly_mget(inner, cache_layered(inner), c("a", "b")), list(a = "a", b = "none"))
})

test_that("a cached function of v2 keeps its deadline", {
  g <- cached(function() 1)
  # As that release saved a date-time.
  ttl <- structure(list(seconds = Inf, deadline = as.double(Sys.time()) + 500), class = "cachers_terms")
  assign("ttl", ttl, state_of(g))
  g()
  expect_equal(seconds_left(cache_of(g)$cache, cache_of(g)$cache$keys()), 500, tolerance = 0.05)
})
