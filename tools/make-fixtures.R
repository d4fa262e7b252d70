# Writes the fixtures of a format version with the installed package. Run it once, when the
# version is new: a fixture that is written again proves nothing about older releases.
# Usage: Rscript tools/make-fixtures.R v<number>

library(cachers)
for (helper in c("available", "caches", "processes", "servers", "redis", "dbi", "s3", "formats")) {
  source(sprintf("tests/testthat/helper-%s.R", helper))
}
Sys.setenv(NOT_CRAN = "true", no_proxy = "127.0.0.1")

folder <- file.path("tests/testthat/fixtures", commandArgs(trailingOnly = TRUE)[[1L]])
if (dir.exists(folder)) stop(folder, " exists already.")
dir.create(folder)

fill <- function(cache) {
  cache$mset(fixture_values())
  cache$set("mortal", 1, ttl = fixture_ttl, cost = 12.5)
  cache$get_or_set("stale", "old", ttl = 0, stale = fixture_ttl)
  settled(cache$get_or_set("promised", promises::promise_resolve("later")))
  cache_invalidate(cache, "fixture")
  cache$set("tagged", tag_key(cache, "fixture"))
  cache
}

# Cheap entries come and go first, so that there are ranks and a history to keep.
fill_by_cost <- function(cache) {
  for (number in 1:20) cache$set(paste0("cheap", number), 1, cost = number * 1e-6)
  lapply(cache$keys(), cache$remove)
  fill(cache)
}

directory <- tempfile()
fill(cache_disk(directory))$prune()
fill(custom_disk(directory))$prune()
mapped <- mapped_disk(directory, evict = "cost", max_n = 9, prune_rate = 1)
fill_by_cost(mapped)$prune()
mapped_disk(directory, extension = ".vectors")$set("all", fixture_vectors())
# R CMD check objects to hidden folders, and to long paths.
archive <- file.path(normalizePath(folder), "directory.tar.gz")
withr::with_dir(directory, utils::tar(archive, compression = "gzip", tar = "internal"))

server <- start_redis()
fill(cache_redis(server$url, "fixture", max_age = Inf))
server$cli("save")
file.copy(file.path(server$dir, "dump.rdb"), folder)
server$stop()

fill(cache_dbi(function() DBI::dbConnect(RSQLite::SQLite(), file.path(folder, "table.sqlite"))))

server <- start_s3(normalizePath("tests/testthat/fixtures/s3-server.py"))
fill(s3_cache(server, prefix = "fixture"))
objects <- sapply(server$objects("fixture"), function(name) server$ask("GET", paste0("/test/", name))$content)
saveRDS(objects, file.path(folder, "objects.rds"))
server$stop()

dir <- paste0("/tmp/", fixture_placeholder)
caches <- list(
  memory = fill(cache_mem(max_n = 100, missing = NULL, size_fn = deep_size)),
  disk = cache_disk(dir),
  custom = custom_disk(dir),
  layered = cache_layered(cache_mem(), cache_disk(dir), max_idle = fixture_ttl * 2),
  redis = cache_redis(paste0("unix://", dir, "/socket"), "fixture", on_error = "stop"),
  dbi = cache_dbi(sqlite_connector(file.path(dir, "table.sqlite"))),
  s3 = s3_cache(list(endpoint = fixture_endpoint), prefix = "fixture", on_error = "stop"),
  readonly = cache_readonly(cache_layered(cache_disk(dir))),
  memoryCache = fill(memoryCache()),
  diskCache = diskCache(dir),
  copying = fill(cache_mem(copy = TRUE)),
  mapped = mapped_disk(dir, evict = "cost"),
  costed = fill_by_cost(cache_mem(evict = "cost", max_n = 9)),
  cached = local(cached(function(x) c(x, stats::runif(1))), globalenv())
)
caches$result <- withr::with_seed(2, caches$cached(1))
saveRDS(caches, file.path(folder, "caches.rds"), compress = "xz")

dir.create(file.path(dir, "data"))
writeLines("4", file.path(dir, "data", "a.csv"))
writeLines("rate * 2", file.path(dir, "script.R"))
entries <- cache_mem()
invisible(withr::with_dir(dir, call_tracked(tracked_function(entries))))
saveRDS(entries, file.path(folder, "results.rds"))
unlink(dir, recursive = TRUE)
