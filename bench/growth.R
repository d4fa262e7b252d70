# Each part of a cached call, at some size and at ten times that. The time should grow about tenfold.

in_script <- function(text) eval(str2lang(paste0("{", text, "}")), new.env(parent = globalenv()))

repeated <- function(pattern, count, between = "; ") {
  paste(sprintf(gsub("#", "%1$d", pattern), seq_len(count)), collapse = between)
}

# Each makes a function of this size, and gives what calls it for the first time and then again.
calling <- function(text, ...) {
  g <- cachers::cached(in_script(text))
  arguments <- list(...)
  function() for (i in 1:2) suppressWarnings(suppressMessages(do.call(g, arguments)))
}

with_files <- function(count) {
  folder <- tempfile()
  dir.create(folder)
  for (path in file.path(folder, seq_len(count))) writeLines("1", path)
  folder
}

growing <- list(
  "arguments" = function(n) {
    do.call(calling, c(sprintf("function(%s) 1", repeated("a#", n, ", ")), as.list(seq_len(n))))
  },
  "defaults" = function(n) calling(sprintf("function(%s) a1", repeated("a# = pi * #", n, ", "))),
  "values in `...`" = function(n) do.call(calling, c("function(...) sum(...)", as.list(seq_len(10 * n)))),
  "quoted arguments" = function(n) {
    sums <- lapply(seq_len(n), function(number) call("+", quote(a), number))
    do.call(calling, c("function(...) length(rlang::enquos(...))", sums), quote = TRUE)
  },
  "statements" = function(n) calling(sprintf("function() { x <- 0; %s; x }", repeated("x <- x + #", 10 * n))),
  "local variables" = function(n) calling(sprintf("function() { %s }", repeated("a# <- #", 10 * n))),
  "local functions" = function(n) {
    calling(sprintf("function() { b1 <- identity; %s }", repeated("a# <- function(y) a1(y) + b1(#)", 3 * n)))
  },
  "local functions, each of which calls the last" = function(n) {
    calling(sprintf("function() { %s }", paste0("a", 1:n, " <- function(y) a", 1:n - 1, "(y)", collapse = "; ")))
  },
  "helpers" = function(n) {
    calling(sprintf("%s; function() c(%s)", repeated("h# <- function() #", n), repeated("h#()", n, ", ")))
  },
  "variables" = function(n) calling(sprintf("%s; function() c(%s)", repeated("v# <- #", n), repeated("v#", n, ", "))),
  "fields" = function(n) {
    calling(sprintf("e <- new.env(); %s; function() c(%s)", repeated("e$v# <- #", n), repeated("e$v#", n, ", ")))
  },
  "assigned variables" = function(n) {
    calling(sprintf("%s; function() { %s }", repeated("v# <- 0", n), repeated("v# <<- #", n)))
  },
  "strings in the code" = function(n) calling(sprintf("function() nchar(c(%s))", repeated("'text#'", 10 * n, ", "))),
  "options" = function(n) calling("function(n) lapply(paste0('some.', seq_len(n)), getOption)", n),
  "files" = function(n) {
    calling("function(folder) lapply(list.files(folder, full.names = TRUE), readLines)", with_files(n))
  },
  "files written" = function(n) {
    calling("function(folder, n) for (i in 1:n) cat(i, file = file.path(folder, i))", with_files(0), n)
  },
  "listings" = function(n) calling("function(folder, n) lapply(file.path(folder, 1:n), list.files)", with_files(0), n),
  "warnings" = function(n) calling("function(n) for (i in seq_len(n)) warning(i)", 10 * n),
  "printed lines" = function(n) {
    call <- calling("function(n) for (i in seq_len(n)) print(i)", 10 * n)
    function() withr::with_output_sink(nullfile(), call())
  },
  "inner calls" = function(n) calling("inner <- cachers::cached(sqrt); function(n) lapply(seq_len(n), inner)", 3 * n),
  "inner calls with `ttl` and `depends`" = function(n) {
    calling(
      "inner <- cachers::cached(function(x) x, ttl = 100, depends = ~x); function(n) lapply(seq_len(n), inner)", n
    )
  },
  "tags" = function(n) {
    calling("inner <- cachers::cached(function(x) x, tags = ~x); function(n) lapply(seq_len(n), inner)", n)
  },
  "environments in an argument" = function(n) {
    calling("function(x) length(x)", replicate(n, new.env(parent = emptyenv())))
  },
  "functions in an argument" = function(n) {
    calling("function(x) length(x)", in_script(sprintf("lapply(1:%d, function(i) function() i)", n)))
  },
  "functions in the result" = function(n) calling("function(n) lapply(seq_len(n), function(i) function() i)", n),
  "data frames in the result" = function(n) calling("function(n) rep(list(cars), n)", 10 * n)
)

time_growing <- function(make, n) {
  min(replicate(3, {
    call <- make(n)
    started <- now()
    call()
    now() - started
  }))
}

# R's compiler has costs of its own that grow faster, with or without a cache.
jit_level <- compiler::enableJIT(0L)
section("Growth of a miss and a hit", c("ten times the size", "the size", "times the cost"))
for (name in names(growing)) report_cost(name, vapply(c(2000, 200), time_growing, 0, make = growing[[name]]), 20)
compiler::enableJIT(jit_level)
