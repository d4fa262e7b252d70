# Where the credentials of cache_s3() come from, and what it makes of refusals.

skip_if_not_installed("curl")

keys_in <- function(requests) {
  sub("(?s).*Credential=([^/]*)/.*", "\\1", requests$text, perl = TRUE)
}

# Gives "key1", "key2" and so on.
issuer <- function(lifetime = NULL) {
  count <- 0
  function() {
    count <<- count + 1
    list(
      access_key_id = paste0("key", count), secret_access_key = paste0("s3c", "ret"),
      session_token = paste0("t0k", "en", count), expiration = if (!is.null(lifetime)) Sys.time() + lifetime
    )
  }
}

shows_secret <- function(...) {
  bytes <- serialize(list(...), NULL)
  any(lengths(lapply(c("s3cret", "t0ken"), grepRaw, bytes, fixed = TRUE)) > 0L)
}

test_that("the defaults come from the environment, whose secrets no saved cache holds", {
  server <- local_s3()
  withr::local_envvar(
    AWS_ENDPOINT_URL = server$endpoint, AWS_DEFAULT_REGION = "eu-north-1", AWS_ACCESS_KEY_ID = "first",
    AWS_SECRET_ACCESS_KEY = "s3cret", AWS_SESSION_TOKEN = "t0ken"
  )
  log <- withr::local_tempfile()
  cache <- cache_s3("test", new_prefix(), logfile = log)
  requests <- server$requests({
    cache$set("a", 1)
    withr::with_envvar(c(AWS_ACCESS_KEY_ID = "second"), cache$get("a"))
  })
  expect_identical(keys_in(requests), c("first", "second"))
  expect_match(requests$text, "/eu-north-1/s3/")
  expect_match(requests$text, "\nx-amz-security-token: t0ken")
  expect_false(shows_secret(cache, format(cache), readLines(log)))
  expect_cachers_error(withr::with_envvar(c(AWS_SECRET_ACCESS_KEY = NA), cache$get("a")), "denied", "must both be set")
})

test_that("without variables, paws.common is asked if it is installed", {
  server <- local_s3()
  cache <- s3_cache(server, credentials = NULL)
  source <- file.path(withr::local_tempdir(), "paws.common")
  dir.create(file.path(source, "R"), recursive = TRUE)
  writeLines(c("Package: paws.common", "Version: 0.0"), file.path(source, "DESCRIPTION"))
  writeLines("export(locate_credentials)", file.path(source, "NAMESPACE"))
  writeLines(con = file.path(source, "R", "mock.R"), deparse(quote(
    locate_credentials <- function() {
      list(access_key_id = "paws", secret_access_key = "s", session_token = "", expiration = Inf)
    }
  )))
  library <- withr::local_tempdir()
  callr::rcmd("INSTALL", c("--no-docs", "--no-test-load", "-l", library, source), fail_on_status = TRUE)
  read <- function(cache) cache$get("a")
  requests <- server$requests(withr::with_libpaths(library, in_process(read, cache), "prefix"))
  expect_identical(keys_in(requests), "paws")

  # The profile that gives them also says where they are for.
  config <- withr::local_tempfile()
  writeLines(c("[profile lab]", "region = lab-1", paste("endpoint_url =", server$endpoint)), config)
  requests <- server$requests(withr::with_libpaths(library, action = "prefix", in_process(function(config) {
    Sys.setenv(AWS_CONFIG_FILE = config, AWS_PROFILE = "lab", AWS_ENDPOINT_URL = "")
    cache <- cachers::cache_s3("test")
    stopifnot(startsWith(cache$info()$endpoint, "http://127.0.0.1:"))
    cache$get("a")
  }, config)))
  expect_match(requests$text, "Credential=paws/[0-9]+/lab-1/s3/")
  if (!nzchar(system.file(package = "paws.common"))) expect_cachers_error(cache$get("a"), "denied", "no credentials")
})

test_that("a function is called on first use and before the expiry, and a saved cache holds none of its results", {
  server <- local_s3()
  credentials <- local(issuer(2), list2env(list(issuer = `environment<-`(issuer, baseenv())), parent = baseenv()))
  cache <- s3_cache(server, credentials = rlang::zap_srcref(credentials))
  requests <- server$requests(list(cache$set("a", 1), cache$get("a"), Sys.sleep(1.05), cache$get("a")))
  expect_identical(keys_in(requests), c("key1", "key1", "key2"))
  expect_false(shows_secret(cache))
})

test_that("after a refusal the function is called once", {
  server <- local_s3()
  cache <- s3_cache(server, credentials = issuer())
  server$obey(list(match = "Credential=key1/", status = 400, code = "ExpiredToken"))
  expect_identical(keys_in(server$requests(expect_true(cache$set("a", 1)))), c("key1", "key2"))
  server$obey(list(status = 403, code = "InvalidToken", message = "t0ken3 with s3cret is wrong"))
  requests <- server$requests(error <- expect_cachers_error(cache$get("a"), "denied", "refused the credentials"))
  expect_identical(keys_in(requests), c("key2", "key3"))
  expect_false(shows_secret(conditionMessage(error)))
})

test_that("a function that fails is an outage, unless the last credentials are still good", {
  server <- local_s3()
  first <- list(issuer(60)())
  first[[1L]]$expiration <- Sys.time() + 3
  cache <- s3_cache(server, credentials = function() if (length(first) > 0L) first[[1L]] else stop("no login"))
  cache$set("a", 1)
  first <- list()
  Sys.sleep(1.55)
  expect_identical(cache$get("a"), 1)
  expect_miss(expect_one_warning(round_trip(cache)$get("a"), "unavailable", "`credentials` failed: no login."))
})

test_that("credentials may have AWS's own names and times, and bad ones are not shown", {
  in_an_hour <- Sys.time() + 3600
  for (expiration in list(in_an_hour, as.double(in_an_hour) * 1000, format(in_an_hour, "%FT%TZ", tz = "UTC"))) {
    found <- read_credentials(list(AccessKeyId = "a", SecretAccessKey = "b\n", Expiration = expiration), "")
    expected <- list(key_id = "a", secret = "b", token = "", renew_after = 3300, expires_after = 3600)
    expect_equal(found, expected, tolerance = 0.01)
  }
  bad <- list("s3cret", list(access_key_id = "s3cret"), c(test_credentials, session_token = "t0ken\r\nHost: x"), 1)
  for (credentials in c(bad, list(c(test_credentials, expiration = "s3cret")))) {
    error <- expect_cachers_error(cache_s3("test", credentials = credentials), "argument", "`credentials`")
    expect_false(shows_secret(conditionMessage(error), conditionCall(error)))
  }
})

test_that("a wrong key, a missing bucket and a skewed clock are errors that name the cause", {
  server <- local_s3()
  expect_cachers_error(s3_cache(server, bucket = "none")$get("a"), "denied", "The bucket \"none\" does not exist")
  causes <- c(
    InvalidAccessKeyId = "refused the credentials", SignatureDoesNotMatch = "refused the credentials",
    RequestTimeTooSkewed = "clock is wrong"
  )
  for (code in names(causes)) {
    server$obey(list(status = 403, code = code))
    cache <- s3_cache(server)
    for (call in alist(cache$get("a"), cache$exists("a"), cache$set("a", 1), cache$get_or_set("a", 1))) {
      expect_cachers_error(eval(call), "denied", causes[[code]])
    }
  }
})

test_that("without the right to list, a 403 is a miss, and with it, only for what is not there", {
  server <- local_s3()
  cache <- filled(s3_cache(server), "a")
  server$obey(list(match = "^GET [^?]*[.]rds\n", status = 403, code = "AccessDenied"))
  expect_miss(cache$get("b"))
  expect_cachers_error(cache$get("a"), "denied", "AccessDenied")

  server$obey(list(match = "^GET .*(/b[.]rds|list-type)", status = 403, code = "AccessDenied"))
  expect_miss(cache$get("b"))
  expect_identical(nrow(server$requests(expect_identical(cache$mget(c("a", "b"), NULL), list(a = "a", b = NULL)))), 2L)
  expect_cachers_error(cache$keys(), "denied")
})

test_that("a right that is denied gets new credentials once, and not at each call", {
  server <- local_s3()
  cache <- s3_cache(server, credentials = issuer())
  server$obey(list(match = "^PUT", status = 403, code = "AccessDenied"))
  requests <- server$requests(suppressWarnings(for (key in letters[1:10]) cache$get_or_set(key, 1)))
  expect_identical(unique(keys_in(requests)), c("key1", "key2"))
})

test_that("who may only read gets hits, and an error for a write", {
  server <- local_s3()
  cache <- filled(s3_cache(server), "a")
  server$obey(list(match = "^(PUT|POST|DELETE)", status = 403, code = "AccessDenied"))
  expect_no_warning(expect_identical(c(cache$get("a"), cache$get_or_set("a", 1), cache$keys()), rep("a", 3L)))
  expect_cachers_error(cache$set("b", 1), "denied")
  expect_identical(expect_one_warning(cache$get_or_set("b", 2), "not_stored", "AccessDenied"), 2)
})
