# Reading what can change while no variable does. Rust calls these at each call of a cached function that
# depends on such a thing. Each gives the value in a list.

# An active binding that fails counts by its error, and only fails a call that reads it.
read_active <- function(name, env, is_isolated) {
  read <- function() .subset2(env, name)
  tryCatch(
    list(if (is_isolated) reactively(read(), is_isolated) else read()),
    error = function(error) list(list(class(error), conditionMessage(error)))
  )
}

read_setting <- function(reader, name, is_isolated) {
  setting <- session$settings[[reader]]
  list(if (is.null(setting)) compiled_routine(name) else setting$read(name, is_isolated))
}

# For `.C("name")`. A package's routine counts by the package.
compiled_routine <- function(name) {
  path <- tryCatch(getNativeSymbolInfo(name)$dll[["path"]], error = function(error) NULL)
  if (is_string(path) && file.exists(path)) unname(file.info(path, extra_cols = FALSE)[c("size", "mtime")])
}

# The options or environment variables that the code may ask for, by a name that it computes from these words.
read_settings_among <- function(reader, words, builds_names) {
  settings <- session$settings[[reader]]$all()
  names <- as.character(names(settings))
  is_wanted <- names %in% words
  for (word in if (builds_names) words[nchar(words, "bytes") > 2L]) {
    is_wanted <- is_wanted | startsWith(names, word) | endsWith(names, word)
  }
  list(by_name(settings[is_wanted]))
}

read_time_zone <- function() {
  zone <- Sys.getenv("TZ")
  if (!nzchar(zone) && is.null(session$system_zone)) session$system_zone <- system_time_zone()
  list(if (nzchar(zone)) zone else session$system_zone)
}

# `Sys.timezone()` may start another program, which prints errors in a container.
system_time_zone <- function() {
  link <- Sys.readlink("/etc/localtime")
  if (grepl("zoneinfo/", link, fixed = TRUE)) sub(".*zoneinfo/", "", link) else suppressWarnings(Sys.timezone())
}

# Only `NULL` for none leaves the key as it is.
unusual_settings <- function() {
  usual <- list(contrasts = c("contr.treatment", "contr.poly"), digits = 7, OutDec = ".", scipen = 0)
  settings <- sapply(names(usual), function(name) as.vector(getOption(name)), simplify = FALSE)
  settings <- rapply(settings, as.double, "integer", how = "replace")
  settings <- Filter(Negate(is.null), settings[!mapply(identical, settings, usual)])
  if (length(settings) > 0L) settings
}
