# The URLs, the password and the TLS files of cache_redis(). No message shows one of them, since it may be a secret.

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
  vapply(url, function(text) rawToChar(utf8_bytes(text)), "", USE.NAMES = FALSE)
}

open_redis <- function(settings, is_from_environment) {
  withCallingHandlers(.Call(C_open, "cache_redis", settings), cachers_error_argument = function(error) {
    if (is_from_environment && grepl("`url`", conditionMessage(error), fixed = TRUE)) {
      raise("argument", paste(conditionMessage(error), "The default `url` is the environment variable REDIS_URL."))
    }
  })
}

# Gives the URL without its password, and warns of the parameters in it that have no effect.
public_url <- function(handle) {
  url <- `names<-`(.Call(C_describe_url, handle), c("public", "ignored"))
  if (length(url$ignored) > 0L) {
    caution("url", sprintf(
      "Ignoring parameters in `url`: %s. See `?cache_redis` for those that work.", toString(unique(url$ignored))
    ))
  }
  url$public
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
  answer <- tryCatch(call_aside(fn), error = identity)
  if (!inherits(answer, "error")) {
    return(lapply(read_login(answer), utf8_bytes))
  }
  cause <- tolerated_message(answer)
  if (!has_older) list(failure = paste("`password` failed:", with_full_stop(cause)))
}

read_login <- function(answer) {
  login <- if (is.list(answer) || is.character(answer)) as.list(answer)
  if (is_string(answer)) names(login) <- "password"
  if (length(login) == 2L && is.null(names(login))) names(login) <- c("user", "password")
  user <- login[["user"]] %||% login[["username"]]
  if (!is_filled_string(login[["password"]]) || !(is.null(user) || is_filled_string(user))) {
    raise("callback", sprintf(
      "`password` must give one string, or a list with `user` and `password`, but it gave %s.", describe_type(answer)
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
  if (is.null(cert_file) && !is.null(key_file)) stop_without_call("`key_file` needs a `cert_file`.")
  if (!is.null(cert_file)) files$key_file <- key_file %||% cert_file
  Map(read_tls_file, files, names(files))
}

is_file <- function(path) {
  suppressWarnings(utils::file_test("-f", path))
}

read_tls_file <- function(file, name) {
  if (is.null(file)) {
    return(NULL)
  }
  path <- if (is_string(file)) suppressWarnings(native_path(file))
  if (is.null(path) || !is_file(path) || file.access(path, 4L) != 0L) {
    if (name != "key_file") stop_argument(name, "a readable file of PEM certificates", file)
    stop_without_call("`key_file` must be the path of a readable PEM file with the key of `cert_file`.")
  }
  readBin(normalizePath(path), "raw", file.size(path))
}
