# The help pages whose examples can be run here, and the functions that each documents.

# A page that names one of these uses the network, starts a process or asks for input.
outside_functions <- c(
  "url", "download.file", "available.packages", "install.packages", "update.packages", "socketConnection",
  "make.socket", "curlGetHeaders", "nsl", "browseURL", "url.show", "RSiteSearch", "chooseCRANmirror", "getCRANmirrors",
  "help.start", "system", "system2", "pipe", "fifo", "shell", "makeCluster", "mclapply", "Sys.which", "tar", "untar",
  "zip", "example", "demo", "vignette", "help", "help.search", "?", "??", "package.skeleton", "Sweave", "SHLIB",
  "file.show", "page", "readline", "menu", "select.list", "askYesNo", "edit", "fix", "file.edit", "file.choose",
  "locator", "identify", "browser", "debug", "debugonce", "recover", "stdin", "View", "tkplot", "rglplot", "q", "quit",
  "Sys.sleep"
)

# `list(package, name, statements, functions)` for each page with examples.
pages_of <- function(package) {
  exports <- if (package == "base") ls(baseenv(), all.names = TRUE) else getNamespaceExports(package)
  documents <- tools::Rd_db(package)
  pages <- Map(documents, sub("[.]Rd$", "", basename(names(documents))), f = function(document, name) {
    tags <- vapply(document, attr, "", "Rd_tag")
    aliases <- intersect(vapply(document[tags == "\\alias"], paste, "", collapse = ""), exports)
    statements <- if ("\\examples" %in% tags) statements_of(document)
    used <- unlist(lapply(statements, all.names))
    functions <- Filter(function(alias) is.function(getExportedValue(package, alias)), intersect(aliases, used))
    is_remote <- any(grepl("(https?|ftp)://", unlist(lapply(statements, deparse))))
    if (length(functions) > 0L && !any(used %in% outside_functions) && !is_remote) {
      list(package = package, name = name, statements = statements, functions = functions)
    }
  })
  Filter(Negate(is.null), pages[order(names(pages), method = "radix")])
}

statements_of <- function(document) {
  file <- tempfile()
  on.exit(unlink(file))
  tools::Rd2ex(document, file, commentDontrun = TRUE, commentDonttest = TRUE)
  code <- if (file.exists(file)) {
    tryCatch(parse(file, keep.source = FALSE, encoding = "UTF-8"), error = function(error) NULL)
  }
  do.call(c, lapply(code, unwrapped_statements))
}

# roxygen2 puts the examples that need a suggested package into one `if`.
unwrapped_statements <- function(statement) {
  is_if <- is.call(statement) && identical(statement[[1L]], quote(`if`))
  if (!is_if || !"withAutoprint" %in% all.names(statement)) {
    return(list(statement))
  }
  block <- statement[[3L]][[2L]]
  if (isTRUE(try(eval(statement[[2L]], globalenv()), silent = TRUE))) as.list(block)[-1L]
}
