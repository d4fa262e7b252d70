# Certificates for the tests' servers and clients. Each is a list of the paths `cert` and `key`.

new_key_options <- c("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes")

new_certificate <- function() {
  stem <- tempfile("tls-")
  list(cert = paste0(stem, ".pem"), key = paste0(stem, ".key"))
}

# As people make them, which also makes each an authority. `names` is such as "DNS:localhost".
self_signed <- function(names = NULL, key_options = new_key_options) {
  made <- new_certificate()
  processx::run("openssl", c(
    "req", "-x509", key_options, "-keyout", made$key, "-out", made$cert, "-days", "2",
    "-subj", paste0("/CN=", basename(made$cert)), if (!is.null(names)) c("-addext", paste0("subjectAltName=", names))
  ))
  made
}

# Without `names`, OpenSSL before 3.2 makes a certificate of version 1.
signed_by <- function(authority, names = NULL, extensions = if (!is.null(names)) paste("subjectAltName =", names)) {
  made <- new_certificate()
  request <- withr::local_tempfile()
  settings <- withr::local_tempfile(lines = c(extensions, ""))
  subject <- paste0("/CN=", basename(made$cert))
  processx::run("openssl", c("req", new_key_options, "-keyout", made$key, "-out", request, "-subj", subject))
  processx::run("openssl", c(
    "x509", "-req", "-in", request, "-CA", authority$cert, "-CAkey", authority$key, "-set_serial", "2",
    "-days", "2", "-out", made$cert, if (!is.null(extensions)) c("-extfile", settings)
  ))
  made
}

version_1_signed_by <- function(authority) {
  help <- processx::run("openssl", c("req", "-help"), error_on_status = FALSE, stderr_to_stdout = TRUE)$stdout
  if (!grepl("-x509v1", help, fixed = TRUE)) {
    return(signed_by(authority))
  }
  made <- new_certificate()
  # The usual settings add extensions, which need version 3.
  settings <- withr::local_tempfile(lines = "[req]")
  processx::run("openssl", c(
    "req", "-x509v1", "-config", settings, new_key_options, "-keyout", made$key, "-out", made$cert, "-days", "2",
    "-subj", "/CN=old", "-CA", authority$cert, "-CAkey", authority$key
  ))
  made
}

# Self-signed, with these extensions and no others.
root_with <- function(extensions) {
  made <- new_certificate()
  request <- withr::local_tempfile()
  settings <- withr::local_tempfile(lines = extensions)
  processx::run("openssl", c("req", new_key_options, "-keyout", made$key, "-out", request, "-subj", "/CN=root"))
  processx::run("openssl", c(
    "x509", "-req", "-in", request, "-signkey", made$key, "-days", "2", "-out", made$cert, "-extfile", settings
  ))
  made
}

# The path of a file with the certificates of all these.
bundle_of <- function(...) {
  path <- tempfile("tls-")
  writeLines(unlist(lapply(list(...), function(made) readLines(made$cert))), path)
  path
}

# Self-signed, and an authority. Only `openssl ca` takes dates in every version.
expired_certificate <- function() {
  made <- new_certificate()
  dir <- withr::local_tempdir()
  file.create(file.path(dir, "index"))
  writeLines("01", file.path(dir, "serial"))
  writeLines(c(
    "[ca]", "default_ca = own", "[own]", "database = index", "serial = serial", "new_certs_dir = .",
    "default_md = sha256", "policy = names", "x509_extensions = extras", "[names]", "commonName = supplied",
    "[extras]", "basicConstraints = CA:TRUE", "subjectAltName = IP:127.0.0.1"
  ), file.path(dir, "config"))
  processx::run("openssl", c("req", new_key_options, "-keyout", made$key, "-out", "csr", "-subj", "/CN=old"), wd = dir)
  processx::run("openssl", c(
    "ca", "-batch", "-config", "config", "-selfsign", "-keyfile", made$key, "-in", "csr", "-out", made$cert,
    "-startdate", "20200101000000Z", "-enddate", "20200102000000Z"
  ), wd = dir)
  made
}

# For `start_redis(tls = )`. With `clients_of`, the server wants a certificate from that authority.
tls_options <- function(own, clients_of = NULL) {
  c(
    "--tls-cert-file", own$cert, "--tls-key-file", own$key,
    if (is.null(clients_of)) c("--tls-auth-clients", "no") else c("--tls-ca-cert-file", clients_of$cert)
  )
}
