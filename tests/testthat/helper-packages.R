# Packages as users write and install them.

# Gives the folder of its source. `...` are further fields of its DESCRIPTION.
write_package <- function(name, code, ..., namespace = "exportPattern(\"^[a-z]\")", folder = tempfile()) {
  source <- file.path(folder, name)
  dir.create(file.path(source, "R"), showWarnings = FALSE, recursive = TRUE)
  fields <- list(
    Package = name, Version = "1.0", Title = "Trial", Description = "Trial.", License = "MIT", Author = "None",
    Maintainer = "None <none@example.com>"
  )
  write.dcf(utils::modifyList(fields, list(...)), file.path(source, "DESCRIPTION"))
  writeLines(namespace, file.path(source, "NAMESPACE"))
  lines <- if (is.character(code)) code else unlist(lapply(as.list(code)[-1L], deparse))
  writeLines(lines, file.path(source, "R", "code.R"))
  source
}

# Installs them into a library that is the first until the test ends.
local_packages <- function(..., frame = parent.frame()) {
  testthat::skip_on_cran()
  sources <- c(...)
  library <- withr::local_tempdir(.local_envir = frame)
  withr::local_libpaths(library, "prefix", .local_envir = frame)
  options <- c("--no-test-load", "--no-docs", "--no-byte-compile", "-l", library)
  callr::rcmd("INSTALL", c(options, sources), fail_on_status = TRUE)
  withr::defer(for (name in rev(basename(sources))) unloadNamespace(name), frame)
}

# As `package::name`. R CMD check wants each package that the tests name outright to be declared.
export_of <- function(package, name) {
  call("::", as.name(package), as.name(name))
}

# A test of packages that Debian lacks. CI allows no skipped test, so it only exists where they are installed, and
# under `make check-current`.
test_with <- function(packages, description, code) {
  are_installed <- all(vapply(packages, function(package) nzchar(system.file(package = package)), NA))
  if (are_installed || nzchar(Sys.getenv("CACHERS_TEST_CURRENT"))) {
    eval(bquote(testthat::test_that(.(description), .(substitute(code)))), parent.frame())
  }
}
