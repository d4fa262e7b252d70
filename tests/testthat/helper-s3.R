# S3 servers of the tests' own. fixtures/s3-server.py lists the rules that `obey()` takes.

test_credentials <- list(access_key_id = "test-key", secret_access_key = "test-secret")

moto_python <- function() {
  testthat::skip_on_cran()
  testthat::skip_on_os("windows")
  for (package in c("curl", "jsonlite")) testthat::skip_if_not_installed(package)
  pythons <- Sys.which(c(Sys.getenv("CACHERS_MOTO_PYTHON"), "python3"))
  has_moto <- function(python) {
    nzchar(python) && processx::run(python, c("-c", "import flask_cors, moto"), FALSE, env = python_env())$status == 0L
  }
  python <- Find(has_moto, pythons)
  testthat::skip_if(is.null(python), "moto is not installed")
  python
}

# Python may not start with the libraries that R puts first.
python_env <- function() {
  c(PATH = Sys.getenv("PATH"), LANG = "C.UTF-8")
}

start_s3 <- function(script = file.path(dirname(helper_files()[[1L]]), "fixtures", "s3-server.py"), tls = NULL) {
  python <- moto_python()
  command <- function(port) c(python, script, port, tls$cert, tls$key)
  server <- start_server(new_server_dir("s3"), command, "^listening", env = python_env())
  server$endpoint <- paste0(if (is.null(tls)) "http" else "https", "://127.0.0.1:", server$port)
  # Past the cache, and without a signature.
  server$ask <- function(method, path, body = NULL, headers = NULL) {
    handle <- curl::new_handle(customrequest = method, httpheader = c(
      "Content-Type: application/octet-stream", "Expect:", headers,
      "Authorization: AWS4-HMAC-SHA256 Credential=test-key/20300101/us-east-1/s3/aws4_request"
    ))
    if (!is.null(tls)) curl::handle_setopt(handle, cainfo = tls$cert)
    if (!is.null(body)) curl::handle_setopt(handle, postfieldsize = length(body), postfields = body)
    curl::curl_fetch_memory(paste0(server$endpoint, path), handle)
  }
  server$obey <- function(...) server$ask("PUT", "/_rules", charToRaw(jsonlite::toJSON(list(...), auto_unbox = TRUE)))
  server$requests <- function(code) {
    server$ask("GET", "/_log")
    force(code)
    jsonlite::fromJSON(rawToChar(server$ask("GET", "/_log")$content))
  }
  server$objects <- function(prefix) {
    listing <- rawToChar(server$ask("GET", paste0("/test?list-type=2&prefix=", prefix))$content)
    regmatches(listing, gregexpr("(?<=<Key>)[^<]*", listing, perl = TRUE))[[1L]]
  }
  server$ask("PUT", "/test")
  server
}

# Its rules last until the test ends.
local_s3 <- function(frame = parent.frame()) {
  server <- shared_server("s3", start_s3)
  withr::defer(server$obey(), frame)
  server
}

# Without a word to its makers. Here, curl signs what `ask()` sends.
start_minio <- function() {
  program <- server_program("minio")
  dir <- new_server_dir("minio")
  env <- c(
    HOME = dir, MINIO_UPDATE = "off", MINIO_CALLHOME_ENABLE = "off", MINIO_BROWSER = "off",
    MINIO_ROOT_USER = test_credentials$access_key_id, MINIO_ROOT_PASSWORD = test_credentials$secret_access_key,
    MINIO_KMS_SECRET_KEY = paste0("test:", jsonlite::base64_enc(as.raw(1:32)))
  )
  command <- function(port) c(program, "server", "--address", paste0("127.0.0.1:", port), "data")
  server <- start_server(dir, command, "^API: ", env = env)
  server$endpoint <- paste0("http://127.0.0.1:", server$port)
  server$ask <- function(method, path, body = NULL, headers = NULL) {
    handle <- curl::new_handle(
      customrequest = method, aws_sigv4 = "aws:amz:us-east-1:s3", userpwd = paste(test_credentials, collapse = ":"),
      httpheader = c("x-amz-content-sha256: UNSIGNED-PAYLOAD", "Content-Type: application/octet-stream", headers)
    )
    if (!is.null(body)) curl::handle_setopt(handle, postfieldsize = length(body), postfields = body)
    curl::curl_fetch_memory(paste0(server$endpoint, path), handle)
  }
  wait_until(server$ask("PUT", "/test")$status_code == 200L)
  server
}

# Runs `test(server)` on moto, and on MinIO if that is on the path.
test_buckets <- function(description, test, kinds = c("moto", "minio")) {
  for (kind in intersect(kinds, c("moto", names(cache_kinds)))) {
    testthat::test_that(paste0(kind, ": ", description), {
      test(if (kind == "moto") local_s3() else shared_server("minio", start_minio))
    })
  }
}

# Gives its name. Object Lock turns on versioning too.
new_versioned_bucket <- function(server, has_lock = FALSE) {
  bucket <- new_prefix()
  server$ask("PUT", paste0("/", bucket), headers = if (has_lock) "x-amz-bucket-object-lock-enabled: true")
  setting <- "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"
  server$ask("PUT", sprintf("/%s?versioning=", bucket), charToRaw(setting))
  bucket
}

# What one element says for each version and marker in the bucket.
versions_in <- function(server, bucket, element = "Key") {
  listing <- rawToChar(server$ask("GET", sprintf("/%s?versions=", bucket))$content)
  regmatches(listing, gregexpr(sprintf("(?<=<%s>)[^<]*", element), listing, perl = TRUE))[[1L]]
}

new_prefix <- function() {
  basename(tempfile("test"))
}

s3_cache <- function(server, ..., prefix = new_prefix(), credentials = test_credentials, bucket = "test") {
  cachers::cache_s3(bucket, prefix, ..., endpoint = server$endpoint, credentials = credentials)
}

# CACHERS_TEST_S3_PORT names a loopback server of your own, which has the bucket "test" and takes `test_credentials`.
shared_s3_cache <- function(...) {
  port <- Sys.getenv("CACHERS_TEST_S3_PORT")
  server <- if (nzchar(port)) list(endpoint = paste0("http://127.0.0.1:", port)) else shared_server("s3", start_s3)
  s3_cache(server, ..., on_error = "stop", timeout = 30)
}
