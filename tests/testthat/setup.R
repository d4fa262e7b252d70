# Other processes need the package installed, which under devtools::test() it is not.
if (exists(".__DEVTOOLS__", asNamespace("cachers"), inherits = FALSE)) {
  test_library <- withr::local_tempdir(.local_envir = teardown_env())
  callr::rcmd(
    "INSTALL", c("--no-docs", "--no-test-load", "-l", test_library, getNamespaceInfo("cachers", "path")),
    fail_on_status = TRUE
  )
  withr::local_libpaths(test_library, action = "prefix", .local_envir = teardown_env())
}

# Should a test forget its URL, it fails and does not reach the default address.
withr::local_envvar(REDIS_URL = "not-for-tests", .local_envir = teardown_env())

# The same for S3. Nor may a test find real credentials, ask a metadata service for them, or go through a proxy.
aws_variables <- grep("^AWS_", names(Sys.getenv()), value = TRUE)
withr::local_envvar(.local_envir = teardown_env(), c(
  stats::setNames(rep(NA, length(aws_variables)), aws_variables),
  AWS_ENDPOINT_URL = "ftp://not-for-tests", AWS_EC2_METADATA_DISABLED = "true", no_proxy = "127.0.0.1",
  AWS_CONFIG_FILE = nullfile(), AWS_SHARED_CREDENTIALS_FILE = nullfile()
))

# tools/test.R runs this for each file, and stops the servers itself after the last.
if (is.null(getOption("cachers_tests.keeps_servers"))) withr::defer(stop_shared_servers(), teardown_env())
