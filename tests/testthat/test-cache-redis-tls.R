# TLS.

skip_without_redis()

authority <- self_signed()
for_address <- signed_by(authority, "IP:127.0.0.1")

open_strict <- function(url, ...) cache_redis(url, ..., on_error = "stop", timeout = 30)

expect_works <- function(cache) {
  value <- basename(tempfile())
  expect_identical(list(cache$get_or_set(value, 1), cache$set("a", value), cache$get("a")), list(1, TRUE, value))
}

expect_certificate_failure <- function(cache, ...) {
  error <- expect_cachers_error(cache$get("a"), "unavailable", "certificate")
  for (words in c(...)) expect_match(conditionMessage(error), words, fixed = TRUE)
}

test_that("TLS works, in other processes and after a restart, and the certificate is verified", {
  server <- local_redis(tls = tls_options(for_address))
  cache <- open_strict(server$url, ca_file = authority$cert)
  cache$set("a", sqrt(1:1e5))
  expect_identical(in_process(function(cache) cache$get_or_set("b", cache$get("a")[[4L]]), cache), 2)

  expect_certificate_failure(open_strict(server$url), "`ca_file`", "`verify = FALSE`")
  expect_certificate_failure(open_strict(server$url, ca_file = self_signed()$cert), "is not trusted", "`ca_file`")
  by_name <- sub("127.0.0.1", "localhost", server$url)
  expect_certificate_failure(open_strict(by_name, ca_file = authority$cert), "another host", "`url`")
  expect_one_warning(cache_redis(server$url, timeout = 30)$get("a"), "unavailable", "TLS certificate")

  as_windows_saves_it <- withr::local_tempfile()
  text <- paste0("\ufeff", paste0(readLines(authority$cert), "\r\n", collapse = ""))
  writeBin(iconv(text, "UTF-8", "UTF-16LE", toRaw = TRUE)[[1L]], as_windows_saves_it)
  expect_identical(open_strict(server$url, ca_file = as_windows_saves_it)$get("b"), 2)

  server$process$kill()
  expect_true(server$launch())
  expect_true(cache$set("a", sqrt(1:1e5)))
})

test_that("`ssl=true` in a URL turns TLS on", {
  server <- local_redis(tls = tls_options(for_address))
  expect_works(expect_silent(open_strict(paste0("redis://", server$address, "?ssl=true"), ca_file = authority$cert)))
  expect_cachers_error(open_strict(paste0("redis://", server$address))$get("a"), "unavailable", "rediss://")

  plain <- local_redis(c("--requirepass", "secret"))
  cache <- cache_redis(paste0("redis://:secret@", plain$address, "?ssl=true"), on_error = "stop", timeout = 0.3)
  expect_cachers_error(cache$get("a"), "unavailable")
  expect_false(any(grepl("cmdstat_get", plain$cli("-a", "secret", "info", "commandstats"))))
})

test_that("the server's own certificate serves as `ca_file`, and vouches for nothing else", {
  rsa <- c("-newkey", "rsa:2048", "-nodes")
  for (own in list(self_signed("IP:127.0.0.1", rsa), self_signed(), for_address)) {
    server <- local_redis(tls = tls_options(own))
    expect_works(open_strict(server$url, ca_file = own$cert))
    expect_certificate_failure(open_strict(server$url, ca_file = self_signed("IP:127.0.0.1")$cert), "is not trusted")
  }
  cases <- list(list(self_signed("DNS:other.invalid"), "another host"), list(expired_certificate(), "out of date"))
  for (case in cases) {
    server <- local_redis(tls = tls_options(case[[1L]]))
    expect_certificate_failure(open_strict(server$url, ca_file = case[[1L]]$cert), case[[2L]])
  }
})

test_that("`verify = FALSE` takes any certificate", {
  for (own in list(expired_certificate(), signed_by(authority))) {
    server <- local_redis(tls = tls_options(own))
    expect_certificate_failure(open_strict(server$url, ca_file = authority$cert), "`verify = FALSE`")
    expect_works(round_trip(open_strict(server$url, verify = FALSE)))
  }
})

test_that("a stale SSL_CERT_FILE matters only without `ca_file`, and is then named", {
  server <- local_redis(tls = tls_options(for_address))
  withr::local_envvar(SSL_CERT_FILE = tempfile(), SSL_CERT_DIR = NA)
  expect_works(open_strict(server$url, ca_file = authority$cert))
  expect_certificate_failure(open_strict(server$url), "SSL_CERT_FILE")
  withr::local_envvar(SSL_CERT_FILE = authority$cert)
  expect_works(open_strict(server$url))
})

for (protocol in c("TLSv1.2", "TLSv1.3")) {
  test_that(paste("a server that wants a client certificate gets one, with", protocol), {
    server <- local_redis(tls = c(tls_options(for_address, clients_of = authority), "--tls-protocols", protocol))
    open_as <- function(own) open_strict(server$url, ca_file = authority$cert, cert_file = own$cert, key_file = own$key)
    own <- signed_by(authority)
    cache <- open_as(own)
    both <- withr::local_tempfile(lines = c(readLines(own$key), readLines(own$cert)))
    unlink(unlist(own))
    expect_works(round_trip(cache))
    expect_works(open_as(list(cert = both)))
    expect_certificate_failure(open_as(NULL), "wants a client certificate", "`cert_file` and `key_file`")
    expect_certificate_failure(open_as(self_signed()), "refused the client certificate", "`cert_file`")
  })
}

test_that("files that cannot work are refused by name, and no key is shown", {
  own <- for_address
  key <- readLines(own$key)
  locked <- withr::local_tempfile()
  processx::run("openssl", c("pkey", "-in", own$key, "-aes128", "-passout", "pass:secret", "-out", locked))
  damaged <- withr::local_tempfile(lines = c(key[1:2], "!", key[-(1:2)]))
  cases <- list(
    "`ca_file`: it holds a private key" = list(ca_file = own$key),
    "`cert_file` must be a readable" = list(cert_file = tempfile(), key_file = own$key),
    "`key_file` needs a `cert_file`" = list(key_file = own$key),
    "`key_file`: it holds no private key" = list(cert_file = own$cert),
    "`key_file` must be the path of a readable" = list(cert_file = own$cert, key_file = key[[2L]]),
    "not its text" = list(cert_file = own$cert, key_file = paste(key, collapse = "\n"), timeout = 0),
    "not its text" = list(cert_file = key),
    "not the key of any certificate" = list(cert_file = own$cert, key_file = authority$key),
    "is encrypted" = list(cert_file = own$cert, key_file = locked),
    "Can't use `key_file`" = list(cert_file = own$cert, key_file = damaged),
    "`verify` must be" = list(verify = NA),
    "rediss://" = list(url = "redis://host.invalid", ca_file = own$cert),
    "rediss://" = list(url = "redis://host.invalid", cert_file = own$cert, key_file = own$key)
  )
  withr::local_envvar(REDIS_URL = "rediss://host.invalid")
  shown <- deparse(cache_redis(cert_file = own$cert, key_file = own$key)$info())
  for (index in seq_along(cases)) {
    error <- expect_cachers_error(do.call("cache_redis", cases[[index]]), "argument", names(cases)[[index]])
    shown <- c(shown, conditionMessage(error), deparse(conditionCall(error)))
  }
  expect_identical(grep(substr(key[[2L]], 1L, 20L), shown, fixed = TRUE, value = TRUE), character())
})

test_that("a cluster's nodes may announce addresses while the certificate names the host", {
  options <- tls_options(signed_by(authority, "DNS:localhost"))
  nodes <- local_shards(2L, tls = c(options, "--tls-cluster", "yes", "--tls-ca-cert-file", authority$cert))
  open_at <- function(url) open_strict(url, cluster = TRUE, ca_file = authority$cert)
  cache <- open_at(paste0("rediss://localhost:", nodes[[1L]]$port))
  cache$mset(numbered(50))
  expect_true(all(key_counts(nodes) > 0L))
  expect_identical(list(cache$mget(names(numbered(50))), cache$reset()), list(numbered(50), TRUE))
  expect_works(cache)
  expect_certificate_failure(open_at(nodes[[1L]]$url), "another host")
})
