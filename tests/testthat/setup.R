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

withr::defer(stop_shared_servers(), teardown_env())
