# Where cache_s3() sends its requests, and whom it trusts. Only the last test sends any.

skip_if_not_installed("curl")

local_profiles <- function(config, credentials = character(), ..., frame = parent.frame()) {
  files <- lapply(list(config, credentials), function(lines) withr::local_tempfile(lines = lines, .local_envir = frame))
  withr::local_envvar(
    AWS_CONFIG_FILE = files[[1L]], AWS_SHARED_CREDENTIALS_FILE = files[[2L]], AWS_ENDPOINT_URL = NA, ...,
    .local_envir = frame
  )
}

place_with <- function(..., arguments = list()) {
  info <- withr::with_envvar(c(character(), ...), do.call(cache_s3, c("test", arguments))$info())
  c(info$endpoint %||% "Amazon", info$region)
}

test_that("the region and the endpoint come from the profile that gives the credentials", {
  local_profiles(
    config = c(
      "\ufeff# Ours", "[default]\r", "region=home-1\r", "endpoint_url = http://127.0.0.1:1 ; on this machine", "",
      "[ profile  lab ]", "s3 =", "  region = nested-1", "Region = lab-1", "services = own", "endpoint_url = other",
      "[services own]", "sqs =", "  endpoint_url = other", "s3 =", "  endpoint_url = http://127.0.0.1:2",
      "[profile plain]", "[profile off]", "endpoint_url = other", "ignore_configured_endpoint_urls = true"
    ),
    credentials = c("[keys]", "aws_access_key_id = a", "endpoint_url = http://127.0.0.1:3")
  )
  expect_identical(place_with(), c("http://127.0.0.1:1", "home-1"))
  expect_identical(place_with(AWS_PROFILE = "lab"), c("http://127.0.0.1:2", "lab-1"))
  expect_identical(place_with(AWS_PROFILE = "keys"), c("http://127.0.0.1:3", "us-east-1"))
  for (name in c("plain", "off")) expect_identical(place_with(AWS_PROFILE = name), c("Amazon", "us-east-1"))

  expect_identical(place_with(AWS_REGION = "set-1", AWS_ENDPOINT_URL_S3 = "set"), c("set", "set-1"))
  expect_identical(place_with(arguments = list(region = "given-1")), c("http://127.0.0.1:1", "given-1"))
  expect_identical(place_with(arguments = list(credentials = test_credentials)), c("Amazon", "us-east-1"))
  expect_identical(place_with(AWS_ACCESS_KEY_ID = "a"), c("Amazon", "us-east-1"))
  expect_identical(place_with(AWS_ACCESS_KEY_ID = "a", AWS_PROFILE = "lab"), c("http://127.0.0.1:2", "lab-1"))
  expect_cachers_error(check_profile_fits(NULL), "denied", "now name another endpoint")
})

test_that("a profile that cannot be read is refused with the cause", {
  local_profiles(c("[profile lab]", "services = none"))
  expect_cachers_error(place_with(AWS_PROFILE = "typo"), "denied", "has the profile \"typo\"")
  expect_cachers_error(place_with(AWS_PROFILE = "lab"), "denied", "lacks the services")
  expect_cachers_error(place_with(AWS_CONFIG_FILE = tempdir()), "denied", basename(tempdir()))
  for (lines in list(c("[default]", "s3cret"), c("#", "key = s3cret"), c("", "[default"), c("", "\xff\xfes3cret"))) {
    writeLines(lines, Sys.getenv("AWS_CONFIG_FILE"), useBytes = TRUE)
    expect_no_match(conditionMessage(expect_cachers_error(place_with(), "denied", "Line 2 of")), "s3cret")
  }
})

test_that("AWS_CA_BUNDLE names whom to trust, for as long as it is set", {
  skip_if(!nzchar(Sys.which("openssl")), "openssl is not installed")
  certificate <- self_signed("IP:127.0.0.1")
  server <- local_server(start_s3(tls = certificate))
  write_with <- function(file) {
    withr::with_envvar(c(AWS_CA_BUNDLE = file), s3_cache(server, on_error = "stop")$set("a", 1))
  }
  expect_true(write_with(certificate$cert))
  expect_cachers_error(write_with(NA), "unavailable", "certificate")
  expect_cachers_error(write_with(tempfile()), "argument", "AWS_CA_BUNDLE")
})
