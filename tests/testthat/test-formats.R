# What earlier releases stored must open in this one. tools/make-fixtures.R wrote the fixtures. The saved objects of
# "v3-release" and later work as they are. Those from before are renewed as NEWS.md says.

news <- readLines(system.file("NEWS.md", package = "cachers"))
fences <- grep("^```", news)
upgrade <- new.env(parent = globalenv())
eval(parse(text = news[unlist(Map(seq, fences[c(TRUE, FALSE)] + 1L, fences[c(FALSE, TRUE)] - 1L))]), upgrade)

usable <- function(saved, version) {
  if (version %in% c("v3-release", "v4")) saved else upgrade$renew(saved)
}

copy_directory <- function(version, to) {
  saved <- test_path("fixtures", version, "directory")
  if (dir.exists(saved)) {
    file.copy(list.files(saved, full.names = TRUE), to, recursive = TRUE, copy.mode = FALSE)
    file.rename(file.path(to, "hidden"), file.path(to, ".cachers"))
  } else {
    utils::untar(paste0(saved, ".tar.gz"), exdir = to, tar = "internal")
  }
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
  others <- c("mortal", if (version != "v1") "promised", if (version == "v4") "tagged")
  testthat::expect_setequal(cache$keys(), c(names(values), others))
  # The records of a table or a bucket last only a year.
  if (version == "v4" && !inherits(cache, c("cache_dbi", "cache_s3"))) {
    testthat::expect_identical(tag_key(cache, "fixture"), cache$get("tagged"))
  }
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

for (version in c("v1", "v2", "v3", "v3-release", "v4")) {
  test_that(paste("a directory of", version, "opens"), {
    dir <- copy_directory(version, withr::local_tempdir())
    expect_fixture_entries(custom_disk(dir), version)
    expect_fixture_entries(cache_disk(dir), version)
  })

  kinds <- c("memory", "disk", "custom", "layered", "readonly", "memoryCache", "diskCache")
  for (kind in c(kinds, if (version != "v1") c("copying", "mapped"))) {
    test_that(paste("a saved", kind, "cache of", version, "works"), {
      cache <- usable(local_saved_caches(version)[[kind]], version)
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
    cache <- usable(caches$redis, version)
    expect_fixture_entries(cache, version)
    expect_every_method_works(cache)
  })
}

test_that("every name that saved methods use still exists", {
  skip_if_not_installed("codetools")
  for (method in Filter(is.function, unlist(c(local_saved_caches("v3-release"), local_saved_caches("v4"))))) {
    names <- codetools::findGlobals(method)
    expect_identical(Filter(function(name) !exists(name, environment(method)), names), character())
  }
})

for (version in c("v3", "v3-release", "v4")) {
  test_that(paste("a table and a saved SQL cache of", version, "work"), {
    skip_if_not_installed("RSQLite")
    caches <- local_saved_caches(version)
    file.copy(test_path("fixtures", version, "table.sqlite"), caches$disk$info()$dir, copy.mode = FALSE)
    expect_fixture_entries(caches$dbi, version)
    expect_every_method_works(caches$dbi)
  })

  test_that(paste("objects and a saved S3 cache of", version, "work"), {
    server <- local_s3()
    objects <- readRDS(test_path("fixtures", version, "objects.rds"))
    for (name in names(objects)) server$ask("PUT", paste0("/test/", name), objects[[name]])
    bytes <- serialize(local_saved_caches(version)$s3, NULL)
    for (at in grepRaw(fixture_endpoint, bytes, fixed = TRUE, all = TRUE)) {
      bytes[at - 1L + seq_len(nchar(fixture_endpoint))] <- charToRaw(server$endpoint)
    }
    cache <- unserialize(bytes)
    expect_fixture_entries(cache, version)
    expect_every_method_works(cache)
  })
}

test_that("the records in a table of v4 hold", {
  skip_if_not_installed("RSQLite")
  caches <- local_saved_caches("v4")
  file.copy(test_path("fixtures", "v4", "table.sqlite"), caches$disk$info()$dir, copy.mode = FALSE)
  connection <- withr::local_db_connection(sqlite_connector(file.path(caches$disk$info()$dir, "table.sqlite"))())
  table <- DBI::dbListTables(connection)
  renewal <- "UPDATE %s SET expires = expires - written + $now, written = $now, used = $now WHERE size = 0"
  DBI::dbExecute(connection, sprintf(renewal, table), list(now = as.double(Sys.time()) - 1))
  expect_identical(tag_key(caches$dbi, "fixture"), caches$dbi$get("tagged"))
})

test_that("mapped vectors of v2 and v4 open", {
  for (version in c("v2", "v4")) {
    dir <- copy_directory(version, withr::local_tempdir())
    expect_identical(mapped_disk(dir, extension = ".vectors")$get("all"), fixture_vectors())
  }
})

test_that("a saved cache of v2 that evicts by cost keeps its order", {
  cache <- local_saved_caches("v2")$costed
  expect_identical(rev(cache$entries()$key)[[1L]], "mortal")
  expect_fixture_entries(upgrade$renew(cache), "v2")
})

for (version in c("v2", "v3", "v3-release", "v4")) {
  test_that(paste("a saved cached function of", version, "can be called, and its cache has its old entry"), {
    saved <- local_saved_caches(version)
    g <- if (version == "v2") upgrade$renew_function(saved$cached, ttl = 500) else saved$cached
    cache <- cache_of(g)$cache
    expect_identical(cache$get(cache$keys())$value, saved$result)
    value <- withr::with_seed(1, g(2))
    expect_identical(list(value[[1L]], withr::with_seed(1, g(2)), cache$size()), list(2, value, 2L))
  })
}

test_that("a cached function is saved with a version, and one from a later release is refused", {
  g <- cached(function() 1)
  expect_identical(list(state_of(round_trip(g))$version, round_trip(g)()), list(4, 1))
  assign("version", 5, state_of(g))
  expect_cachers_error(round_trip(g)(), "format", "needs a newer release")
})

test_that("cached functions of v3-release work, compute once more, and can remove their old entries", {
  # Each was called once with 1, and gives its argument with a random number. They share a cache.
  saved <- readRDS(test_path("fixtures", "v3-release", "functions.rds"))
  cache <- cache_of(saved$functions$named)$cache
  old_keys <- cache$keys()
  expect_setequal(lapply(cache$mget(old_keys), `[[`, "value"), saved$results)
  for (g in saved$functions) {
    expect_silent(value <- withr::with_seed(-1, g(1)))
    again <- withr::with_seed(-1, g(1))
    expect_identical(list(value[[1L]], again, list(value) %in% saved$results), list(1, value, FALSE))
  }
  withr::local_seed(-1)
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

test_that("a cached function's entry of v4 is a hit as long as its needs are met", {
  cache <- readRDS(test_path("fixtures", "v4", "results.rds"))
  expect_setequal(summary(cache)$fn, c("report", "inner"))
  old_key <- with(cache$entries(), key[fn == "report"])
  entry <- cache$get(old_key)
  cache$remove(old_key)
  needs <- c("assigned", "code", "files", "frames", "output", "settings", "sources", "stream", "surroundings", "terms")
  expect_identical(setdiff(needs, names(entry$needs)), character())
  local_project()
  dir.create("data")
  writeLines("4", "data/a.csv")
  writeLines("rate * 2", "script.R")
  g <- tracked_function(cache)
  computed <- call_tracked(g)
  # The key holds the version of R, and so does the hash of the script's code.
  key <- with(cache$entries(), key[fn == "report"])
  entry$needs$code$hash <- cache$get(key)$needs$code$hash
  cache$set(key, entry)
  expect_identical(list(call_tracked(g), cache_of(g)$stats()$hits), list(computed, 1))
  is_hit <- function(seed = 1) withr::with_seed(seed, cache_of(g)$exists())
  expect_false(is_hit(seed = 2))
  expect_false(withr::with_envvar(c(FIXTURE_ZONE = "north"), is_hit()))
  scope <- environment(cache_of(g)$original)
  for (name in c("rate", "last")) {
    before <- scope[[name]]
    scope[[name]] <- 0
    expect_false(is_hit())
    scope[[name]] <- before
  }
  expect_true(is_hit())
  cache_invalidate(cache, "acme")
  expect_false(is_hit())
})

test_that("a cached function may use a cache that v1 saved", {
  for (cache in local_saved_caches("v1")[c("memory", "layered", "memoryCache")]) {
    g <- cached(function() stats::runif(1), upgrade$renew(cache), ttl = 500, stale = 500, ignore = ".Random.seed")
    expect_identical(g(), g())
  }
})

test_that("the routines that saved methods and saved exported functions call take the same arguments", {
  counts <- c(
    get = 2L, get_or = 3L, set = 4L, set_if_absent = 4L, take = 2L, exists = 2L, remove = 2L, keys = 1L, size = 1L,
    reset = 1L, prune = 1L, is_destroyed = 2L, open = 2L, cache_key = 2L, deep_size = 1L,
    set_with_cost = 5L
  )
  routines <- mget(paste0("C_", names(counts)), asNamespace("cachers"))
  expect_identical(unname(vapply(routines, `[[`, 0L, "numParameters")), unname(counts))
})
