# What no cache wrote is never removed without being named, and a new directory is private.

users_files <- c("model", "survey_2024", "550e8400-e29b-41d4-a716-446655440000", strrep("a", 31L))

# A folder of the user's, whose files are a day old.
local_users_dir <- function(extension = ".rds", frame = parent.frame()) {
  dir <- withr::local_tempdir(.local_envir = frame)
  for (name in users_files) saveRDS(rep(name, 1000L), file.path(dir, paste0(name, extension)), compress = FALSE)
  Sys.setFileTime(dir(dir, full.names = TRUE), Sys.time() - 86400)
  dir
}

stems_in <- function(dir) sub("[.].*", "", dir(dir))

test_kinds("the user's files count towards no limit, and no limit removes them", function(make) {
  limits <- list(list(max_n = 3), list(max_size = 2000), list(max_age = 60), list(max_idle = 60))
  for (limit in c(limits, list(list(max_n = 3, evict = "cost")))) {
    dir <- local_users_dir(make()$info()$extension)
    cache <- filled(do.call(make, c(list(dir, prune_rate = 1), limit)), c("a", "b", "c"))
    list(cache$mget(users_files), cache$keys(), cache$entries(), cache$stats(), cache$prune())
    expect_setequal(stems_in(dir), c(users_files, "a", "b", "c"))
  }
}, c("disk", "custom", "mapped"))

test_that("the user's files are read and listed, are a miss when too old, and go when they are named", {
  dir <- local_users_dir()
  aged <- cache_disk(dir, max_age = 60)
  expect_identical(list(aged$get("model", NULL), aged$take("model", NULL), aged$keys()), list(NULL, NULL, character()))
  cache <- filled(cache_disk(dir, max_n = 1), "a")
  expect_identical(list(cache$entries()$key[[1L]], cache$size(), cache$stats(exact = FALSE)$n), list("a", 5L, 5L))
  expect_identical(cache$take("model"), rep("model", 1000L))
  list(cache$remove("survey_2024"), cache$set(users_files[[3L]], "now the cache's"), cache$prune())
  expect_setequal(stems_in(dir), users_files[3:4])
  expect_one_warning(cache$reset(), "files_remain", users_files[[4L]])
  expect_identical(stems_in(dir), users_files[[4L]])
})

test_kinds("reset() and destroy() remove the cache's files, and name what they leave", function(make) {
  extension <- make()$info()$extension
  acts <- alist(
    cache$reset(), cache$destroy(), cache_layered(cache_mem(), cache)$reset(),
    memoise::forget(memoise::memoise(sqrt, cache = cache))
  )
  for (act in acts) {
    dir <- local_users_dir(extension)
    filled(make(dir), c("a", "b"))
    saveRDS(1, file.path(dir, paste0(strrep("0f", 16L), extension)))
    cache <- round_trip(make(dir))
    expect_one_warning(eval(act), "files_remain", paste0("model", extension, "\" and 1 more"))
    expect_setequal(stems_in(dir), users_files)
  }
}, c("disk", "custom"))

test_that("a file that the user saves over an entry is the user's, also in a directory that cachers named", {
  cache <- filled(cache_disk(write_fn = saveRDS, max_n = 1, prune_rate = 1), "a")
  saveRDS("mine", entry_file(cache, "a"))
  expect_one_warning(filled(cache, c("b", "c"))$destroy(), "files_remain", "a.rds")
  expect_identical(all_files(cache$info()$dir), "a.rds")
})

test_that("a layered cache's `max_idle` spares the user's files", {
  dir <- local_users_dir()
  cache <- cache_layered(cache_mem(), cache_layered(cache_disk(dir)), max_idle = 60)
  list(cache$get("model"), cache$keys(), cache$prune())
  expect_setequal(stems_in(dir), users_files)
})

test_that("in a bucket, only a cache's objects count and go", {
  server <- local_s3()
  cache <- s3_cache(server, max_size = 1000)
  prefix <- cache$info()$prefix
  server$ask("PUT", sprintf("/test/%s/final_fit.rds", prefix), serialize(1:5000 + 0, NULL))
  server$ask("PUT", sprintf("/test/%s/empty.rds", prefix), raw())
  filled(cache, letters[1:5])$prune()
  expect_length(server$objects(prefix), 7L)
  server$ask("PUT", sprintf("/test/%s/%s.rds", prefix, strrep("b", 40L)), serialize(1, NULL))
  expect_one_warning(s3_cache(server, prefix = prefix)$reset(), "files_remain", "\"empty\", \"final_fit\"")
  expect_identical(basename(server$objects(prefix)), c("empty.rds", "final_fit.rds"))
})

test_that("in Redis, reset() leaves the app's own keys under the prefix", {
  server <- shared_redis_server()
  cache <- filled(shared_redis_cache(prefix = "app"), c("a", "b"))
  server$cli("set", "app:visits", "17")
  expect_one_warning(cache$reset(), "files_remain", "\"visits\"")
  expect_identical(server$cli("keys", "app:*"), "app:visits")
})

test_that("a directory that cachers makes is private, unless it is made for a group", {
  skip_on_os("windows")
  old <- Sys.umask("002")
  withr::defer(Sys.umask(old))
  root <- withr::local_tempdir()
  rights <- function(...) format(file.mode(file.path(root, c(...))) & as.octmode("777"))
  for (name in c("existing", "team")) dir.create(file.path(root, name))
  Sys.chmod(file.path(root, "team"), "2775", use_umask = FALSE)
  made <- c("new/inner", "existing", "team/new/inner")
  for (name in made) filled(cache_disk(file.path(root, name)), "a")
  expect_identical(rights("new", made, "team/new/inner/a.rds"), c("700", "700", "775", "775", "664"))

  cache_disk(file.path(root, "open"), private = FALSE)
  cache_disk(file.path(root, "team/closed"), private = TRUE)
  diskCache(file.path(root, "legacy"))
  withr::with_dir(file.path(root, "team"), cache_disk("relative"))
  expect_identical(rights("open", "team/closed", "legacy", "team/relative"), c("775", "700", "700", "775"))

  cache <- round_trip(cache_disk(file.path(root, "remade"), on_error = "warn"))
  unlink(file.path(root, "remade"), recursive = TRUE)
  cache$set("a", 1)
  expect_identical(rights("remade"), "700")
})
