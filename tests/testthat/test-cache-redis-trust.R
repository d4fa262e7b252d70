skip_without_redis()

# `TRUE`, or the message of the error.
verdict_on <- function(own, ...) {
  server <- local_redis(tls = tls_options(own))
  tryCatch(cache_redis(server$url, "trust", on_error = "stop", ...)$set("a", 1), cachers_error = conditionMessage)
}

openssl_accepts <- function(own, ca_file) {
  arguments <- c("verify", "-partial_chain", "-CAfile", ca_file, "-untrusted", own$cert, own$cert)
  processx::run("openssl", arguments, error_on_status = FALSE)$status == 0L
}

expect_verdict <- function(own, ca_file, refusal = NULL) {
  verdict <- verdict_on(own, ca_file = ca_file)
  if (is.null(refusal)) testthat::expect_true(verdict) else testthat::expect_match(verdict, refusal)
  testthat::expect_identical(openssl_accepts(own, ca_file), is.null(refusal))
}

here <- "IP:127.0.0.1"

test_that("only an authority in `ca_file` may sign others, as openssl has it", {
  unfit <- list(
    "basicConstraints = CA:FALSE", "subjectKeyIdentifier = hash",
    c("basicConstraints = CA:TRUE", "keyUsage = digitalSignature")
  )
  for (root in lapply(unfit, root_with)) expect_verdict(signed_by(root, here), root$cert, "is no authority")
  root <- root_with(c("basicConstraints = CA:TRUE", "keyUsage = keyCertSign"))
  expect_verdict(signed_by(root, here), root$cert)
  pinned <- root_with(c("basicConstraints = CA:FALSE", paste("subjectAltName =", here)))
  expect_verdict(pinned, pinned$cert)
})

test_that("an expired authority signs nothing, unless it has been renewed", {
  expired <- expired_certificate()
  own <- signed_by(expired, here)
  expect_verdict(own, expired$cert, "has expired")
  withr::with_envvar(c(SSL_CERT_FILE = expired$cert), expect_match(verdict_on(own), "has expired"))
  renewed <- new_certificate()
  processx::run("openssl", c("x509", "-in", expired$cert, "-signkey", expired$key, "-days", "2", "-out", renewed$cert))
  expect_verdict(own, bundle_of(expired, renewed))
})

test_that("an authority's limit on those below it holds, and an intermediate may stand alone", {
  for (most in 0:1) {
    root <- root_with(paste0("basicConstraints = CA:TRUE, pathlen:", most))
    middle <- signed_by(root, extensions = "basicConstraints = CA:TRUE")
    own <- signed_by(middle, here)
    own$cert <- bundle_of(own, middle)
    expect_verdict(own, root$cert, if (most == 0L) "so many authorities")
    expect_verdict(own, middle$cert)
  }
})

test_that("a server's key of a kind that we lack is named", {
  own <- self_signed(here, sub("prime256v1", "secp521r1", new_key_options))
  expect_match(verdict_on(own, ca_file = own$cert), "P-521")
})

test_that("a server's certificate of version 1 is named, and passes only unverified", {
  root <- self_signed()
  own <- version_1_signed_by(root)
  for (ca_file in list(root$cert, own$cert, NULL)) {
    expect_match(verdict_on(own, ca_file = ca_file), "is of version 1. Issue one with a subjectAltName", fixed = TRUE)
  }
  expect_true(verdict_on(own, verify = FALSE))
})

test_that("a client's chain may come in reverse, and its PEM on one line", {
  own <- self_signed(here)
  root <- self_signed()
  middle <- signed_by(root, extensions = "basicConstraints = CA:TRUE")
  client <- signed_by(middle, "DNS:client")
  server <- local_redis(tls = tls_options(own, clients_of = root))
  on_one_line <- function(path) {
    withr::local_tempfile(lines = paste(readLines(path), collapse = "\\n"), .local_envir = teardown_env())
  }
  files <- lapply(list(ca_file = own$cert, cert_file = bundle_of(middle, client), key_file = client$key), on_one_line)
  expect_true(do.call(cache_redis, c(list(server$url, "trust", on_error = "stop"), files))$set("a", 1))
})

test_that("a file in another format is named, with its conversion", {
  own <- self_signed()
  converted <- function(...) {
    path <- tempfile("tls-")
    processx::run("openssl", c(..., "-out", path))
    path
  }
  as_pkcs7 <- c("crl2pkcs7", "-nocrl", "-certfile", own$cert)
  with_key <- function(key_file) list(cert_file = own$cert, key_file = key_file)
  cases <- list(
    "DER.*openssl x509" = list(ca_file = converted("x509", "-in", own$cert, "-outform", "DER")),
    "DER.*openssl pkey" = with_key(converted("pkey", "-in", own$key, "-outform", "DER")),
    "PKCS#7" = list(ca_file = converted(as_pkcs7)),
    "PKCS#7" = list(ca_file = converted(as_pkcs7, "-outform", "DER")),
    "PKCS#12" = with_key(converted("pkcs12", "-export", "-in", own$cert, "-inkey", own$key, "-passout", "pass:")),
    "swapped" = list(cert_file = own$key, key_file = own$cert),
    "encrypted" = with_key(converted("pkey", "-in", own$key, "-aes128", "-passout", "pass:secret")),
    "cut short" = with_key(withr::local_tempfile(lines = readLines(own$key)[-3L])),
    "P-521" = with_key(self_signed(NULL, sub("prime256v1", "secp521r1", new_key_options))$key),
    "block number 2" = list(ca_file = withr::local_tempfile(lines = c(readLines(own$cert), readLines(own$cert)[-3L])))
  )
  for (at in seq_along(cases)) {
    expect_error(do.call(cache_redis, c(list("rediss://127.0.0.1:1", "trust"), cases[[at]])), names(cases)[[at]])
  }
})

test_that("a missing password is named, however large the first write is", {
  server <- local_redis(c("--requirepass", "secret"))
  for (size in c(10, 2e4, 2e7)) {
    cache <- cache_redis(server$url, "trust", compress = FALSE)
    expect_error(cache$set("a", raw(size)), "needs a password", class = "cachers_error_denied")
  }
  many <- stats::setNames(rep(list(raw(3e4)), 100L), paste0("k", 1:100))
  expect_error(cache$mset(many), "needs a password", class = "cachers_error_denied")
  server$cli("-a", "secret", "acl", "setuser", "app", "on", "nopass", "~*", "+@all")
  expect_true(cache_redis(paste0("redis://app:@", server$address), "trust", on_error = "stop")$set("a", 1))
})
