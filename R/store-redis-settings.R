# The URLs, the password and the TLS files of cache_redis(). No message shows one of them, since it may be a secret.

# Gives one URL for each node. An environment variable can only list them with commas.
check_urls <- function(url, is_from_environment) {
  if (identical(url, "")) {
    raise("argument", if (is_from_environment) {
      "`url` comes from the environment variable REDIS_URL, which is empty."
    } else {
      "`url` is empty. If it comes from an environment variable such as REDIS_URL, check that this is set."
    })
  }
  if (!is.character(url) || length(url) == 0L || anyNA(url) || !all(nzchar(url))) {
    stop_argument("url", "one string, or one for each node of a cluster", url)
  }
  texts <- vapply(url, function(text) rawToChar(utf8_bytes(text)), "", USE.NAMES = FALSE)
  unlist(strsplit(texts, ",\\s*(?=(redis|valkey)s?://)", perl = TRUE, useBytes = TRUE))
}

public_url <- function(settings, is_from_environment) {
  withCallingHandlers(.Call(C_public_url, settings), cachers_error_argument = function(error) {
    if (is_from_environment && grepl("`url`", conditionMessage(error), fixed = TRUE)) {
      raise("argument", paste(conditionMessage(error), "The default `url` is the environment variable REDIS_URL."))
    }
  })
}

# `public` shows what came of the URLs, and so whether the rest of one overruled a parameter.
warn_of_parameters <- function(urls, public) {
  queries <- sub("^[^?]*[?]?", "", urls, useBytes = TRUE)
  parameters <- trimws(printable(unlist(strsplit(queries, "&", fixed = TRUE, useBytes = TRUE))))
  honoured <- if (startsWith(public, "unix:")) {
    "db=|user=|pass="
  } else {
    flag <- if (startsWith(public, "rediss:")) "true|1|yes|on" else "false|0|no|off"
    sprintf("(?i)db=0*%s$|(ssl|tls)=(%s)$", sub(".*/", "", public), flag)
  }
  ignored <- parameters[!grepl(sprintf("^(%s|$)", honoured), parameters, perl = TRUE)]
  if (length(ignored) > 0L) {
    has_name <- grepl("^[A-Za-z][A-Za-z0-9_.-]*=", ignored)
    shown <- unique(ifelse(has_name, paste0("`", sub("=.*", "", ignored), "`"), "one that is not `name=value`"))
    caution("url", paste0(
      "Ignoring parameters in `url`: ", paste(shown, collapse = ", "), ". See `?cache_redis` for those that work."
    ))
  }
}

check_password <- function(password) {
  if (is.null(password) || is.function(password)) {
    password
  } else if (is_filled_string(password)) {
    utf8_bytes(password)
  } else {
    stop_without_call(sprintf("`password` must be one string, a function or `NULL`, not %s.", describe_type(password)))
  }
}

is_filled_string <- function(x) {
  is_string(x) && nzchar(x)
}

# A failure gives `NULL` if it `has_older`, which may still work.
ask_for_password <- function(fn, has_older) {
  given <- tryCatch(call_aside(fn), error = identity)
  if (!inherits(given, "error")) {
    return(lapply(read_login(given), utf8_bytes))
  }
  cause <- tolerated_message(given)
  if (!has_older) list(failure = paste("`password` failed:", with_full_stop(cause)))
}

read_login <- function(given) {
  login <- if (is_string(given)) list(password = given) else if (is.list(given) || is.character(given)) as.list(given)
  if (length(login) == 2L && is.null(names(login))) names(login) <- c("user", "password")
  user <- login[["user"]] %||% login[["username"]]
  if (!is_filled_string(login[["password"]]) || !(is.null(user) || is_filled_string(user))) {
    raise("callback", sprintf(
      "`password` must give one string, or a list with `user` and `password`, but it gave %s.", describe_type(given)
    ))
  }
  c(list(password = login[["password"]]), user = unname(user))
}

# Read now, so that they travel with the cache to other machines.
read_tls_files <- function(ca_file, cert_file, key_file) {
  files <- list(ca_file = ca_file, cert_file = cert_file, key_file = key_file)
  for (name in names(files)) {
    file <- files[[name]]
    if (is.character(file) && any(grepl("-----|\n", file, useBytes = TRUE) & !is_file(file))) {
      stop_without_call(sprintf("`%s` must be the path of a PEM file, not its text.", name))
    }
  }
  list(
    ca = if (!is.null(ca_file)) read_certificates(ca_file, "ca_file"),
    cert = if (!is.null(cert_file)) read_certificates(cert_file, "cert_file"),
    key = if (!is.null(cert_file) || !is.null(key_file)) read_key(key_file, cert_file)
  )
}

read_certificates <- function(file, name) {
  pem <- read_pem(check_string(file, name, "one path or `NULL`"), name)
  if (is.null(pem)) stop_argument(name, "a readable file of PEM certificates", file)
  if (has_text(pem, "PRIVATE KEY-----") && !has_text(pem, "CERTIFICATE-----")) {
    swap <- if (name == "cert_file") " Are `cert_file` and `key_file` swapped?"
    stop_without_call(paste0(sprintf("`%s` holds a private key, and no certificate.", name), swap))
  }
  pem
}

read_key <- function(key_file, cert_file) {
  if (is.null(cert_file)) stop_without_call("`key_file` needs a `cert_file`.")
  file <- key_file %||% cert_file
  pem <- if (is_string(file)) read_pem(file, "key_file")
  if (!has_text(pem, "PRIVATE KEY-----")) {
    stop_without_call("`key_file` must be the path of a readable PEM file with the key of `cert_file`.")
  }
  pem
}

is_file <- function(path) {
  suppressWarnings(utils::file_test("-f", path))
}

has_text <- function(bytes, text) {
  length(bytes) > 0L && length(grepRaw(text, bytes, fixed = TRUE)) > 0L
}

# `NULL` unless the file can be read, and looks like PEM.
read_pem <- function(file, name) {
  path <- suppressWarnings(native_path(file))
  bytes <- if (is_file(path) && file.access(path, 4L) == 0L) readBin(normalizePath(path), "raw", file.size(path))
  # Windows editors add a byte-order mark, or save as UTF-16. PEM itself is ASCII.
  pem <- bytes[bytes > as.raw(0L) & bytes < as.raw(128L)]
  if (has_text(pem, "-----BEGIN ") || has_text(pem, "-----END ")) {
    return(pem)
  }
  format <- binary_format(as.integer(bytes))
  if (!is.null(format)) stop_without_call(sprintf("`%s` must be PEM text, but it is %s.", name, format))
}

# Each is a DER sequence, and its first element tells which.
binary_format <- function(bytes) {
  if (length(bytes) < 10L || bytes[[1L]] != 0x30) {
    return(NULL)
  }
  first <- bytes[3:5 + min(4L, max(0L, bytes[[2L]] - 128L))]
  if (first[[1L]] == 6L) {
    "PKCS#7. Convert it with `openssl pkcs7 -inform DER -print_certs`"
  } else if (identical(first, c(2L, 1L, 3L))) {
    "PKCS#12. Convert it with `openssl pkcs12 -nodes`"
  } else {
    sprintf("DER. Convert it with `openssl %s -inform DER`", if (first[[1L]] == 2L) "pkey" else "x509")
  }
}
