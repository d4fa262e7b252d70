# AWS's *profiles*, which are sections of two files. One that gives the credentials of `cache_s3()` also says where to
# use them. paws.common gets the credentials, but has no public way to tell the endpoint.

has_keys_in_environment <- function() {
  nzchar(Sys.getenv("AWS_ACCESS_KEY_ID"))
}

first_variable <- function(...) {
  Find(nzchar, Sys.getenv(c(...), names = FALSE))
}

# The first that is set. In a container, paws also sees those that the container was started with.
profile_variable <- function(...) {
  uses_paws <- !has_keys_in_environment() && requireNamespace("paws.common", quietly = TRUE)
  read <- (if (uses_paws) asNamespace("paws.common")$get_env) %||% Sys.getenv
  Find(nzchar, lapply(c(...), read))
}

# The `endpoint` and the `region` that go with the default credentials. Either may be `NULL`.
default_place <- function() {
  name <- profile_variable("AWS_PROFILE")
  # Keys in variables have nothing to do with the default profile.
  profile <- if (!is.null(name) || !has_keys_in_environment()) read_profile(name)
  list(
    endpoint = profile_variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL") %||% profile[["endpoint_url"]],
    region = profile_variable("AWS_REGION", "AWS_DEFAULT_REGION") %||% profile[["region"]]
  )
}

read_profile <- function(name) {
  home <- if (.Platform$OS.type == "windows") Sys.getenv("USERPROFILE") else "~"
  files <- c(
    profile_variable("AWS_CONFIG_FILE") %||% file.path(home, ".aws", "config"),
    profile_variable("AWS_SHARED_CREDENTIALS_FILE") %||% file.path(home, ".aws", "credentials")
  )
  sections <- lapply(files, function(file) call_aside(function() read_sections(file)))
  title <- name %||% "default"
  found <- c(
    sections[[2L]][names(sections[[2L]]) == title],
    sections[[1L]][names(sections[[1L]]) %in% c(paste("profile", title), intersect(title, "default"))]
  )
  # Otherwise paws would go on to this machine's role.
  if (length(found) == 0L && title != "default" && !has_keys_in_environment()) {
    stop_profile(sprintf("Neither '%s' nor '%s' has the profile %s.", files[[1L]], files[[2L]], quoted(title)))
  }
  profile <- do.call(c, unname(found))
  if (!is.null(profile[["services"]])) {
    services <- sections[[1L]][[paste("services", profile[["services"]])]]
    if (is.null(services)) stop_profile(sprintf("'%s' lacks the services of %s.", files[[1L]], quoted(title)))
    profile[["endpoint_url"]] <- services[["s3 endpoint_url"]] %||% profile[["endpoint_url"]]
  }
  ignores <- profile_variable("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") %||% profile[["ignore_configured_endpoint_urls"]]
  if (identical(tolower(ignores), "true")) profile[names(profile) != "endpoint_url"] else profile
}

# A list of settings for each section. One that is indented under `s3 =` is named "s3 <name>".
read_sections <- function(file) {
  lines <- if (file.exists(file)) read_profile_lines(file)
  sections <- list()
  title <- parent <- NULL
  for (number in grep("^\\s*([#;]|$)", lines, invert = TRUE)) {
    line <- sub("\\s+[#;].*", "", lines[[number]])
    if (grepl("^\\s*\\[.*\\S.*\\]\\s*$", line)) {
      title <- gsub("\\s+", " ", trimws(gsub("[][\"]", "", line)))
      sections[[title]] <- sections[[title]] %||% list()
      parent <- NULL
    } else if (grepl("^\\s*[^=[:space:]][^=]*=", line) && !is.null(title)) {
      name <- tolower(trimws(sub("=.*", "", line)))
      value <- trimws(sub("^[^=]*=", "", line))
      if (!grepl("^\\s", line)) parent <- name[!nzchar(value)]
      if (nzchar(value)) sections[[title]][[paste(c(parent, name), collapse = " ")]] <- value
    } else if (!grepl("^\\s", line)) {
      # The line itself may hold a secret.
      stop_profile(sprintf("Line %d of '%s' is neither a [section] nor a `name = value` in one.", number, file))
    }
  }
  sections
}

read_profile_lines <- function(file) {
  refuse <- function(condition) stop_profile(with_full_stop(tolerated_message(condition)))
  lines <- tryCatch(readLines(file, warn = FALSE, encoding = "UTF-8"), warning = identity, error = identity)
  if (inherits(lines, "condition")) refuse(lines)
  sub("^\ufeff", "", printable(lines))
}

stop_profile <- function(cause) {
  raise("denied", paste("Can't read AWS's profile, so it is not known where the bucket is.", printable(cause)))
}

# The profile may have changed since the cache was made, or the cache may have come from another machine.
check_profile_fits <- function(endpoint) {
  if (!is.null(default_place()$endpoint) && is.null(endpoint)) {
    raise("denied", paste(
      "This cache was made for Amazon's own servers, but AWS's profile or variables now name another endpoint.",
      "Make the cache again, or give it an `endpoint`."
    ))
  }
}
