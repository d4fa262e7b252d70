# Objects, requests and conditions in cache_s3().

skip_if_not_installed("curl")

test_that("bad arguments are refused before any request", {
  make <- function(bucket = "test", ..., endpoint = "http://127.0.0.1:1") cache_s3(bucket, ..., endpoint = endpoint)
  for (bucket in c("", "s3://a", "a/b", "..", "a b")) expect_cachers_error(make(bucket), "argument", "`bucket`")
  for (prefix in c("", "/a", "a/", "a//b", "a/../b", "a\n", strrep("a", 801))) {
    expect_cachers_error(make(prefix = prefix), "argument", "`prefix`")
  }
  for (endpoint in c("ftp://host", "https://me:s3cret@host", "https://host?key=s3cret", "http://")) {
    error <- expect_cachers_error(make(endpoint = endpoint), "argument", "`endpoint`")
    expect_false(any(grepl("s3cret", utils::capture.output(print(error)))))
  }
  expect_cachers_error(make(region = "a.example.com/"), "argument", "`region`")
  expect_cachers_error(make(timeout = 0), "argument", "`timeout`")
})

test_that("a hit, a miss and a write are one request each, on one connection", {
  server <- local_s3()
  cache <- s3_cache(server)
  requests <- server$requests(list(cache$set("a", 1), cache$get("a"), cache$get("b"), cache$exists("a")))
  expect_identical(requests$method, c("PUT", "GET", "GET", "GET"))
  expect_length(unique(requests$port), 1L)
  expect_match(requests$text[[1L]], sprintf("^PUT /test/%s/a.rds\n", cache$info()$prefix))
})

test_that("a fork makes connections of its own, and leaves its parent's open", {
  skip_without_forks()
  server <- local_s3()
  requests <- server$requests(in_process(function(cache) {
    cache$set("a", 1)
    in_forks(2L, function(number) list(cache$get("a"), gc()))
    cache$get("a")
  }, s3_cache(server, on_error = "stop")))
  expect_identical(match(requests$port, requests$port), c(1L, 2L, 3L, 1L))
})

test_that("an object is an RDS file, and a foreign or damaged one is a miss", {
  server <- local_s3()
  cache <- s3_cache(server)
  path <- function(key) sprintf("/test/%s/%s.rds", cache$info()$prefix, key)
  cache$set("a", iris)
  bytes <- server$ask("GET", path("a"))$content
  file <- withr::local_tempfile()
  writeBin(bytes, file)
  expect_identical(readRDS(file), iris)
  objects <- list(flipped = flip_bit(bytes, 2000L), cut = bytes[1:200], foreign = serialize(1, NULL), empty = raw())
  for (key in names(objects)) server$ask("PUT", path(key), objects[[key]])
  expect_identical(unname(cache$mget(names(objects), missing = NULL)), rep(list(NULL), 4L))
  expect_identical(list(cache$keys(), cache$stats()$errors), list("a", 4))
  cache$prune()
  expect_identical(basename(server$objects(cache$info()$prefix)), c("a.rds", "empty.rds", "foreign.rds"))
  expect_true(cache$set_if_absent("empty", 1) && cache$set_if_absent("foreign", 2))
})

test_that("a prefix is literal, and nothing outside it is read or removed", {
  server <- local_s3()
  start <- new_prefix()
  prefixes <- paste0(start, c("", "x", "/inner", " a+b", "%20a", "*?#&<>'\"", "/caf\u00e9"))
  caches <- lapply(prefixes, function(prefix) s3_cache(server, prefix = prefix, max_size = 0))
  for (number in seq_along(caches)) s3_cache(server, prefix = prefixes[[number]])$mset(list(a = number, b = number))
  server$ask("PUT", sprintf("/test/%s/notes.txt", start), as.raw(1))
  for (number in seq_along(caches)) {
    expect_identical(list(sort(caches[[number]]$keys()), caches[[number]]$get("a")), list(c("a", "b"), number))
    if (number %% 2L == 0L) caches[[number]]$prune() else caches[[number]]$reset()
    expect_identical(caches[[number]]$size(), 0L)
  }
  expect_identical(server$objects(start), paste0(start, "/notes.txt"))
})

test_that("prune() removes what has expired, and then the oldest down to `max_size`", {
  server <- local_s3()
  cache <- s3_cache(server, max_size = 250)
  unlimited <- s3_cache(server, prefix = cache$info()$prefix)
  filled(unlimited, c("c", "b", "a"))$set("gone", 1, ttl = 0.01)
  unlimited$get_or_set("stale", 1, ttl = 0, stale = 600)
  cache$get("c")
  expect_length(server$objects(cache$info()$prefix), 5L)
  cache$prune()
  expect_identical(basename(server$objects(cache$info()$prefix)), c("a.rds", "stale.rds"))
  expect_identical(cache$stats()[c("evictions", "expirations")], list(evictions = 2, expirations = 1))
})

test_that("listings go page by page, read each head once, and batches of removals are checked", {
  server <- local_s3()
  cache <- s3_cache(server)
  cache$mset(numbered(1010))
  expect_setequal(cache$keys(), names(numbered(1010)))
  expect_identical(nrow(server$requests(expect_identical(cache$size(), 1010L))), 2L)

  failure <- "<Error><Key>k1</Key><Code>AccessDenied</Code><Message>Locked</Message></Error>"
  for (body in c(paste0("<DeleteResult>", failure, "</DeleteResult>"), failure)) {
    server$obey(list(match = "^POST", status = 200, body = body))
    expect_cachers_error(cache$reset(), "denied", "AccessDenied Locked")
  }
  server$obey()
  expect_identical(server$requests(cache$reset())$method, c("GET", "GET", "POST", "POST"))
  server$obey(list(match = "^POST", status = 501))
  filled(cache, c("a", "b"))$reset()
  expect_identical(server$objects(cache$info()$prefix), character())
})

test_that("printing takes one listing, also through layers", {
  server <- local_s3()
  cache <- round_trip(filled(s3_cache(server), letters))
  for (shown in list(cache, cache_layered(cache_mem(), cache_readonly(cache)))) {
    expect_identical(nrow(server$requests(expect_output(print(shown), "Entries:  about 26\n"))), 1L)
  }
})

test_that("a server that ignores or lacks conditions is found out once, and then gives no lock", {
  server <- local_s3()
  rules <- list(
    list(drop = c("if-match", "if-none-match")), list(drop = list("if-match")),
    list(match = "\nif-(none-)?match", status = 501, code = "NotImplemented")
  )
  for (rule in rules) {
    server$obey(rule)
    cache <- s3_cache(server)
    values <- expect_one_warning(c(cache$get_or_set("a", 1), cache$get_or_set("b", 2)), "unlocked", "does not heed")
    requests <- server$requests({
      expect_cachers_error(cache$set_if_absent("c", 1), "unsupported", "does not heed")
      expect_cachers_error(cache$take("a"), "unsupported")
    })
    expect_identical(list(values, length(requests)), list(c(1, 2), 0L))
    expect_identical(basename(server$objects(cache$info()$prefix)), c("a.rds", "b.rds"))
  }
})

test_that("races are won on servers that want no quotes, or have no conditions on a removal", {
  server <- local_s3()
  rules <- list(list(match = "\nif-match: \"", status = 412), list(match = "(?s)^DELETE.*\nif-match", status = 501))
  for (rule in rules) {
    server$obey(rule)
    cache <- s3_cache(server)
    expect_no_warning(expect_identical(c(cache$get_or_set("a", 1), cache$take("a"), cache$take("a", 0)), c(1, 1, 0)))
    expect_identical(server$objects(cache$info()$prefix), character())
  }
})

test_buckets("a token goes to one taker, though `If-Match` passes on an object that is gone", function(server) {
  skip_without_forks()
  if (!is.null(server$obey)) server$obey(list(match = "^PUT", drop_if_absent = list("if-match")))
  cache <- s3_cache(server, on_error = "stop", timeout = 30)
  cache$mset(numbered(40))
  winners <- in_process(function(cache, keys) {
    Reduce(`+`, in_forks(4L, function(number) vapply(keys, function(key) !is.null(cache$take(key, NULL)), 0L)))
  }, cache, names(numbered(40)))
  expect_identical(unname(winners), rep(1L, 40L))
  expect_identical(cache$size(), 0L)
})

test_that("a probe that meets an outage or a strange reply is made again", {
  server <- local_s3()
  replies <- list(
    list(status = 404, body = "<html>Not here</html>"), list(status = 404, code = "NoSuchKey"), list(status = 412),
    list(status = 507, code = "XMinioStorageFull")
  )
  caches <- lapply(replies, function(reply) {
    server$obey(c(match = "^PUT", reply))
    cache <- s3_cache(server)
    expect_error(cache$set_if_absent("a", 1), class = "cachers_error")
    cache
  })
  server$obey()
  for (cache in caches) wait_until(tryCatch(cache$set_if_absent("a", 1), cachers_error_unavailable = function(e) FALSE))
  expect_identical(lapply(caches, function(cache) cache$take("a")), rep(list(1), 4L))
})

test_that("a conditional write whose answer is lost still wins", {
  server <- local_s3()
  cache <- s3_cache(server)
  cache$take("a")
  for (call in alist(cache$set_if_absent("a", TRUE), cache$take("a"))) {
    server$obey(list(match = "^PUT", cut = "after", times = 1))
    expect_true(eval(call))
  }
})

test_that("an endpoint may end in the bucket's name", {
  server <- local_s3()
  cache <- filled(s3_cache(list(endpoint = paste0(server$endpoint, "/test"))), "a")
  expect_identical(list(cache$keys(), basename(server$objects(cache$info()$prefix))), list("a", "a.rds"))
})

test_that("the user's headers go on the requests that they are for, and no message shows them", {
  server <- local_s3()
  cache <- round_trip(s3_cache(server, headers = c(
    "X-Amz-Server-Side-Encryption" = "AES256", "x-amz-request-payer" = "requester", "x-gate" = "s3cret"
  )))
  requests <- server$requests(list(cache$set("a", 1), cache$get("a"), cache$remove("a"), cache$keys()))
  expect_identical(grepl("\nx-amz-server-side-encryption: AES256", requests$text), requests$method == "PUT")
  expect_match(requests$text, "SignedHeaders=[^,]*x-amz-request-payer")
  expect_match(requests$text, "\nx-gate: s3cret")
  expect_match(requests$text[[1L]], "\ncontent-md5: ")
  server$obey(list(status = 403, code = "AccessDenied", message = "s3cret is wrong"))
  errors <- list(expect_cachers_error(cache$set("a", 1), "denied"))
  bad <- list(
    "s3cret", c(a = 1), c(a = NA), c("a b" = "s3cret"), c(a = "s3cret\r\nHost: x"), c(Host = "s3cret"),
    c("If-Match" = "s3cret"), c(a = "s3cret", A = "s3cret"), list(a = c("s3cret", "b"))
  )
  for (headers in bad) {
    errors <- c(errors, list(expect_cachers_error(s3_cache(server, headers = headers), "argument", "`headers`")))
  }
  expect_no_match(c(vapply(errors, conditionMessage, ""), deparse(cache$info()), format(cache)), "s3cret")
})

test_buckets("a header has the server encrypt the objects", function(server) {
  headers <- c("x-amz-server-side-encryption" = "aws:kms", "x-amz-meta-team" = " sales  north ")
  cache <- s3_cache(server, headers = headers, on_error = "stop")
  expect_identical(c(cache$get_or_set("a", 1), cache$take("a"), cache$get_or_set("a", 2), cache$size()), c(1, 1, 2, 1))
  answer <- rawToChar(server$ask("GET", sprintf("/test/%s/a.rds", cache$info()$prefix))$headers)
  expect_match(answer, "server-side-encryption: aws:kms", ignore.case = TRUE)
}, "minio")

test_that("a wrong region is followed, and remembered", {
  server <- local_s3()
  refusals <- list(
    list(status = 301, headers = list("x-amz-bucket-region" = "eu-west-2", location = "http://127.0.0.1:1/")),
    list(status = 400, body = "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-2</Region></Error>")
  )
  for (refusal in refusals) {
    server$obey(c(match = "/us-east-1/s3/", refusal))
    cache <- s3_cache(server, on_error = "stop")
    requests <- server$requests(expect_identical(filled(cache, "a")$get("a"), "a"))
    expect_identical(grepl("/eu-west-2/s3/", requests$text), c(FALSE, TRUE, TRUE))
  }
  server$obey(list(status = 307, headers = list(location = "http://127.0.0.1:1/")))
  expect_cachers_error(cache$get("a"), "argument", "is at another address")
})
