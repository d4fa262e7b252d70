# Finds Rust files that import each other in a circle. A name counts for the file that defines it, not for a `mod.rs`
# that passes it on. A *path* here is a vector of names from the root of the crate.

rust_cycles <- function(root) {
  files <- list.files(root, "[.]rs$", recursive = TRUE)
  modules <- lapply(file.path(root, files), read_module)
  paths <- lapply(strsplit(sub("/?(\\bmod|^lib)?[.]rs$", "", files), "/"), function(path) c("crate", path))
  for (at in seq_along(modules)) modules[[at]]$path <- paths[[at]]
  names(modules) <- vapply(paths, path_text, "")
  imports <- lapply(modules, function(module) {
    used <- c(module$imported, module$written)
    setdiff(unlist(lapply(used, defining_module, module, modules)), path_text(module$path))
  })
  vapply(circles_in(imports), function(circle) paste(files[match(circle, names(modules))], collapse = " -> "), "")
}

path_text <- function(path) paste(path, collapse = "::")

read_module <- function(file) {
  code <- paste(sub("(^|\\s)//.*", "", readLines(file)), collapse = "\n")
  code <- sub("#\\[cfg\\(test\\)\\]\\s*mod tests \\{.*", "", code)
  found <- function(pattern, text) regmatches(text, gregexpr(pattern, text, perl = TRUE))[[1L]]
  statement <- "(?m)^\\s*(pub\\S* )?use [^;]*;"
  uses <- trimws(found(statement, code))
  paths_in <- function(uses) strsplit(as.character(unlist(lapply(sub(".*?use ", "", uses), flatten_use))), "::")
  rest <- gsub(statement, "", code, perl = TRUE)
  list(
    imported = paths_in(uses[startsWith(uses, "use")]), passed_on = paths_in(uses[startsWith(uses, "pub")]),
    written = strsplit(unique(found("(?<![\\w:])[a-z_]+(::\\w+)+", rest)), "::"),
    defined = found("(?m)^pub\\S* (unsafe |const )?(fn|struct|enum|trait|type|const) \\K\\w+", rest)
  )
}

# `a::{b, c::{self, d}}` gives `a::b`, `a::c` and `a::c::d`.
flatten_use <- function(tree) {
  tree <- gsub(" as \\w+|[\\s;]", "", tree, perl = TRUE)
  while (!is.na(inner <- c(regmatches(tree, regexpr("[\\w:]*\\{[^{}]*\\}", tree, perl = TRUE)), NA)[[1L]])) {
    leaves <- strsplit(gsub(".*\\{|\\}", "", inner), ",")[[1L]]
    tree <- sub(inner, paste0(sub("\\{.*", "", inner), leaves, collapse = ","), tree, fixed = TRUE)
  }
  sub("::self$", "", strsplit(tree, ",")[[1L]])
}

# `NULL` for a module itself, and for what another crate has. `names` are as the code of `module` writes them.
defining_module <- function(names, module, modules) {
  first <- names[[1L]]
  if (length(names) > 1L && first %in% c("crate", "super", "self")) {
    path <- switch(first, crate = first, super = utils::head(module$path, -1L), self = module$path)
    return(defined_under(names[-1L], modules[[path_text(path)]], modules))
  }
  is_import <- function(path) length(path) > 1L && path[[length(path)]] == first && path[[1L]] != first
  imported <- Find(is_import, module$imported)
  if (!is.null(imported)) {
    defining_module(c(imported, names[-1L]), module, modules)
  } else if (path_text(c(module$path, first)) %in% names(modules)) {
    defined_under(names, module, modules)
  }
}

defined_under <- function(names, module, modules) {
  first <- names[[1L]]
  if (first == "super") {
    return(defining_module(names, module, modules))
  }
  child <- modules[[path_text(c(module$path, first))]]
  if (!is.null(child)) {
    return(if (length(names) > 1L) defined_under(names[-1L], child, modules))
  }
  source_of(names, module, modules)
}

# The module from which this one has the first of the names, or else this one itself.
source_of <- function(names, module, modules) {
  first <- names[[1L]]
  for (path in c(module$passed_on, module$imported)) {
    last <- path[[length(path)]]
    source <- if (last %in% c(first, "*")) defining_module(c(utils::head(path, -1L), names), module, modules)
    if (last == first || first %in% modules[[c(source, "none")[[1L]]]]$defined) {
      return(source)
    }
  }
  path_text(module$path)
}

# `edges` gives for each name those that it leads to. Each step back to a name that is being visited closes a circle.
circles_in <- function(edges) {
  circles <- list()
  done <- character()
  visit <- function(trail) {
    for (name in edges[[trail[[length(trail)]]]]) {
      if (name %in% trail) {
        circles[[length(circles) + 1L]] <<- c(trail[match(name, trail):length(trail)], name)
      } else if (!name %in% done) {
        visit(c(trail, name))
      }
    }
    done <<- c(done, trail[[length(trail)]])
  }
  for (name in names(edges)) if (!name %in% done) visit(name)
  circles
}
