# cache_s3() in a bucket that keeps old versions.

skip_if_not_installed("curl")

test_buckets("`max_size` holds for all versions together, and reset() leaves none", function(server) {
  bucket <- new_versioned_bucket(server)
  cache <- s3_cache(server, bucket = bucket, max_size = 1e5, compress = FALSE, on_error = "stop")
  for (number in 1:8) cache$get_or_set(paste0("k", number), raw(2e4))
  for (turn in 1:8) cache$set(strrep("a", 32L), raw(2e4))
  expect_true(sum(as.double(versions_in(server, bucket, "Size"))) %in% 6e4:1e5)
  cache$get_or_set("small", cache$take("k8"))
  round_trip(cache)$prune()
  expect_identical(sort(basename(versions_in(server, bucket))), paste0(sort(cache$keys()), ".rds"))
  round_trip(cache)$reset()
  expect_identical(versions_in(server, bucket), character())
})

test_buckets("the user's versions stay, and so do the markers that hide them", function(server) {
  bucket <- new_versioned_bucket(server)
  cache <- s3_cache(server, bucket = bucket, prefix = "models", on_error = "stop")
  path <- function(key) sprintf("/%s/models/%s.rds", bucket, key)
  for (key in c("deleted", "replaced", "twice", "twice")) server$ask("PUT", path(key), serialize(key, NULL))
  server$ask("DELETE", path("deleted"))
  expect_one_warning(filled(cache, c("replaced", "ours"))$reset(), "files_remain", "twice")
  left <- sort(basename(versions_in(server, bucket)))
  expect_identical(left, rep(c("deleted.rds", "replaced.rds", "twice.rds"), each = 2L))
  expect_identical(server$ask("GET", path("deleted"))$status_code, 404L)
})

test_buckets("a history of several pages is removed", function(server) {
  bucket <- new_versioned_bucket(server)
  cache <- s3_cache(server, bucket = bucket, prefix = "a b+c", on_error = "stop", timeout = 30)
  values <- stats::setNames(as.list(1:360), sprintf("%032x", 1:360))
  list(cache$mset(values), cache$mset(values), cache$reset(), cache$prune())
  expect_identical(versions_in(server, bucket), character())
}, "minio")

test_that("without the right to remove versions, one warning gives a lifecycle rule", {
  server <- local_s3()
  bucket <- new_versioned_bucket(server)
  for (denied in c("^GET .*versions=", "versionId=")) {
    server$obey(list(match = denied, status = 403, code = "AccessDenied"))
    cache <- s3_cache(server, bucket = bucket, max_size = 200)
    use <- function() list(filled(cache, c("a", "b", "c"))$prune(), cache$reset())
    expect_one_warning(use(), "over_limit", "AccessDenied")
    rule <- sub(".*\n", "", tryCatch(round_trip(filled(cache, "a"))$reset(), warning = conditionMessage))
    expect_identical(jsonlite::fromJSON(rule)$Filter$Prefix, paste0(cache$info()$prefix, "/"))
  }
  expect_no_warning(round_trip(filled(s3_cache(server), c("a", "b")))$reset())
})

test_buckets("Object Lock gets its checksum, and the versions that it keeps give one warning", function(server) {
  bucket <- new_versioned_bucket(server, has_lock = TRUE)
  rule <- "<Rule><DefaultRetention><Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention></Rule>"
  setting <- charToRaw(sprintf(
    "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>%s</ObjectLockConfiguration>", rule
  ))
  checksum <- paste("Content-MD5:", jsonlite::base64_enc(digest::digest(setting, serialize = FALSE, raw = TRUE)))
  expect_identical(server$ask("PUT", sprintf("/%s?object-lock=", bucket), setting, checksum)$status_code, 200L)
  cache <- s3_cache(server, bucket = bucket, on_error = "stop")
  expect_identical(c(cache$get_or_set("a", 1), cache$take("a"), cache$get_or_set("a", 2)), c(1, 1, 2))
  expect_one_warning(list(cache$reset(), cache$prune()), "over_limit", "old versions")
  expect_miss(cache$get("a"))
})
